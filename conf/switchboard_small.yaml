# Laid over switchboard.yaml for a corpus of a few hours, such as the simulated calls.

prepare-lang:
  states-per-phone: 5 # The simulated calls are read slowly. For real conversation, use 3.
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
  # The paper has neither LDA nor warped copies, but the methods should meet a strong baseline.
  lda: true
  splice-context: 7
perturb-data:
  copies: 2

train-sniff-codebooks:
  subsample: 8
train-ivn:
  transform-iters: 1
  model-iters: 1
train-cmllr-at:
  transform-iters: 1
  model-iters: 1

make-model:
  beam: 11
  max-active: 2000
  lattice-beam: 5
  acoustic-scale: 0.047
  word-ins-penalty: 0
