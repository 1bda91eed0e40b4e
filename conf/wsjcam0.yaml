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
distort-data/conditions:
  max-minutes: 5

# cluster-omp decodes again, as in the paper. The others rescore the first pass's lattices, which
# is several times quicker; `search: decode` in any system changes that.
systems:
  map: {method: map, search: rescore}
  mllr: {method: mllr, silence-weight: 1, search: rescore}
  cat: &published {method: cat, adapter: clusters-published.ark, silence-weight: 1, search: rescore}
  eigenvoice: {method: eigenvoice, adapter: speakers.ark, search: rescore}
  rsw: {method: rsw, adapter: speakers.ark, search: rescore}
  cluster-ml-ml: {<<: *published, method: cluster-ml-ml}
  cluster-omp-ml: {<<: *published, method: cluster-omp-ml}
  cluster-omp-ml1: {<<: *published, method: cluster-omp-ml1}
  cluster-omp: {<<: *published, method: cluster-omp, search: decode}
  cluster-lasso: {<<: *published, method: cluster-lasso}
  cluster: {method: cluster, adapter: clusters.ark, num-iters: 3, evidence: lattice, search: rescore}
  cluster-swapped: {swap-speakers-of: cluster}
