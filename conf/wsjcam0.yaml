# The paper's front end: 13 MFCC from 20 ms Hamming windows, with deltas and accelerations.
compute-feats:
  frame-length: 20
  window-type: hamming
  use-energy: false
prepare-lang:
  strip-stress: true
  states-per-phone: 5 # As in voice_search, for slow readers. wsjcam0_paper.yaml has 3.
train-mono:
  norm-vars: true
make-model:
  beam: 11
  max-active: 2000
  lattice-beam: 5
  acoustic-scale: 0.055
  word-ins-penalty: 0
  mbr: true
build-cluster-dict/published:
  num-clusters: 8
  relevance: 0
  weight-relevance: 0
  weight-floor: 0.02
  smooth: false
build-speaker-models:
  smooth: true
  relevance: 50
distort-data/conditions:
  max-minutes: 5

# Every method learns from the same lattice posteriors, and rescores that lattice. Each prior was
# chosen on dev. The -path systems adapt to the best path, as the paper does.
systems:
  map: {<<: &same {evidence: lattice, search: rescore}, method: map, relevance: 1000}
  map-path: {method: map, search: rescore}
  mllr: {<<: *same, method: mllr, prior-count: 4000}
  mllr-path: {method: mllr, silence-weight: 1, search: rescore}
  cat: &published {<<: *same, method: cat, adapter: clusters-published.ark, silence-weight: 1}
  eigenvoice: &speakers
    {<<: *same, method: eigenvoice, adapter: speakers.ark, num-iters: 3, weight-prior: 10}
  rsw: {<<: *speakers, method: rsw, weight-prior: 30}
  cluster-ml-ml: {<<: *published, method: cluster-ml-ml}
  cluster-omp-ml: {<<: *published, method: cluster-omp-ml}
  cluster-omp-ml1: {<<: *published, method: cluster-omp-ml1}
  cluster-omp: {<<: *published, method: cluster-omp}
  cluster-omp-path: {<<: *published, method: cluster-omp, evidence: alignment, search: decode}
  cluster-lasso: {<<: *published, method: cluster-lasso}
  cluster: {<<: *same, method: cluster, adapter: clusters.ark, num-iters: 3}
  cluster-swapped: {swap-speakers-of: cluster}
