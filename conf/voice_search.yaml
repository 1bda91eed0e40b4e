# Chosen on speechocean762's dev set. Model sizes are unset, so they follow the amount of speech.
compute-feats:
  use-energy: false
prepare-lang:
  strip-stress: true
train-mono:
  norm-vars: true
train-tri/first:
  num-iters: 14
  realign-every: 5
train-tri/second:
  lda: true
  splice-context: 7
  realign-every: 9

# Where tune-search starts, if there is a dev set.
make-model:
  beam: 12
  max-active: 3000
  lattice-beam: 6
  acoustic-scale: 0.053
  word-ins-penalty: 0.2
  mbr: true

train-ivector-bases/free:
  form: free
train-ivector-bases/tied:
  form: tied

systems:
  ivector-free: {method: ivector, adapter: ivector-free.ark, search: rescore}
