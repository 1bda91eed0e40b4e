# Telephone bandwidth, and the paper's 20 ms Hamming windows.
compute-feats:
  sample-frequency: 8000
  frame-length: 20
  window-type: hamming
  use-energy: false
train-lm:
  uniform-words: true
# The mean of one word is mostly the word's own, so little of it is taken for the channel's.
train-mono:
  cmvn: speech
  colour-share: 0.3
  noise-reduction: 15
  noise-smoothing: 7
  reverb-reduction: 0.3
  power-law: 0.1
  num-iters: 14
perturb-data:
  distort: true
  copies: 6
  max-hours: 8
  call-size: 10
distort-data/dev:
  call-size: 4
  max-minutes: 20
distort-data/conditions:
  max-minutes: 25
# A short word list has few contexts, so the tree stops early and the Gaussians follow it.
train-tri:
  gaussians-per-state: 8
train-tri/first:
  num-iters: 8
  realign-every: 4
train-tri/second:
  num-iters: 14
  realign-every: 7
  gaussians-per-state: 12
  lda: true
  splice-context: 7
make-model:
  beam: 16
  acoustic-scale: 0.05
build-cluster-dict/published:
  num-clusters: 8
  relevance: 0
  weight-relevance: 0
  weight-floor: 0.02
  smooth: false
train-vtln:
  max-copies: 1
  num-cycles: 2
choose-best:
  candidates: cluster, cluster-flat, vtln-cluster

systems:
  map: {method: map}
  map-weights: {method: map-weights}
  mllr: {method: mllr, silence-weight: 1}
  cmllr: {method: cmllr, silence-weight: 1}
  cluster-best: &published {method: cluster-best, adapter: clusters-published.ark, silence-weight: 1}
  cluster-omp-ml: {<<: *published, method: cluster-omp-ml}
  cluster-omp-means: {<<: *published, method: cluster-omp-means}
  cluster-omp-weights: {<<: *published, method: cluster-omp-weights}
  cluster-omp: {<<: *published, method: cluster-omp}
  # A word's rivals each get weights of their own, and its pauses tell of the channel. One word is
  # little evidence, so each step keeps half of the costs that it was given.
  cluster: &cluster
    method: cluster
    adapter: clusters.ark
    silence-weight: 1
    search: rescore
    rivals: 3
    back-off: 0.5
  cluster-swapped: {swap-speakers-of: cluster}
  # Here the rivals share one estimate, through flattened posteriors.
  cluster-flat: {<<: *cluster, rivals: 0, evidence: lattice, posterior-scale: 0.3}
  vtln-cluster:
    - &vtln {method: vtln, adapter: vtln.ark, search: rescore, rivals: 3, back-off: 0.5}
    - &restarted {<<: *cluster, restart: true}
  vtln-fmllr:
    - *vtln
    - &fmllr
      method: basis-fmllr
      adapter: vtln-fmllr.ark
      silence-weight: 0.5
      search: rescore
      rivals: 3
      back-off: 0.5
  vtln-fmllr-cluster: [*vtln, *fmllr, *restarted]
  best: *cluster # unless choose-best finds a better one on dev
  best-swapped: {swap-speakers-of: best}
