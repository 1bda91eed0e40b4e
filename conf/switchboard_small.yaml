# Laid over switchboard.yaml for a corpus of a few hours, such as the simulated calls.

train-lm:
  order: 2

# Unset sizes follow the amount of speech.
train-tri/first:
  num-leaves: null
  num-gaussians: null
train-tri/second:
  num-leaves: null
  num-gaussians: null
  num-iters: 24
  lda: true # The paper has none, but the methods should be measured against the better baseline.

train-sniff-codebooks:
  subsample: 8

make-model:
  beam: 11
  max-active: 2000
  lattice-beam: 5
  acoustic-scale: 0.05
  word-ins-penalty: 0.5
