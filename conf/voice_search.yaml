compute-feats:
  use-energy: false
prepare-lang:
  strip-stress: true
train-tri/second:
  lda: true
make-model:
  beam: 11
  max-active: 2000
  acoustic-scale: 0.06
