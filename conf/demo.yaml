# Half an hour of synthetic speech: small models and few iterations, so that the demo is quick.
compute-feats:
  use-energy: false
train-mono:
  num-iters: 14
train-tri:
  num-iters: 12
  realign-every: 4
train-tri/second:
  lda: true
make-model:
  beam: 14
  max-active: 2000
  acoustic-scale: 0.06
  default-system: ivector

train-sniff-codebooks:
  num-gaussians: 64
train-ivn:
  num-cycles: 2
  transform-iters: 1
  model-iters: 1
distort-data/conditions:
  max-minutes: 1

systems:
  ivector: {method: ivector, adapter: ivector.ark, evidence: lattice, search: rescore}
  cluster: {method: cluster, adapter: clusters.ark, evidence: lattice, search: rescore}
  ivn-ola-utt: {method: ivn, adapter: ivn.ark, evidence: lattice, num-iters: 1, search: rescore}
