# The paper's front end: 13 MFCC from 20 ms Hamming windows, with deltas and accelerations.
compute-feats:
  frame-length: 20
  window-type: hamming
  use-energy: false
prepare-lang:
  strip-stress: true
make-model:
  beam: 11
  max-active: 2000
  lattice-beam: 5
  acoustic-scale: 0.06
  word-ins-penalty: 0.5
  mbr: true
build-cluster-dict/published:
  num-clusters: 8
  relevance: 0
  weight-relevance: 0
  weight-floor: 0.02
  smooth: false

systems:
  map: {method: map}
  mllr: {method: mllr, silence-weight: 1}
  cat: {method: cat, adapter: clusters-published.ark, silence-weight: 1}
  eigenvoice: {method: eigenvoice, adapter: speakers.ark}
  rsw: {method: rsw, adapter: speakers.ark}
  cluster-ml-ml: {method: cluster-ml-ml, adapter: clusters-published.ark, silence-weight: 1}
  cluster-omp-ml: {method: cluster-omp-ml, adapter: clusters-published.ark, silence-weight: 1}
  cluster-omp-ml1: {method: cluster-omp-ml1, adapter: clusters-published.ark, silence-weight: 1}
  cluster-omp: {method: cluster-omp, adapter: clusters-published.ark, silence-weight: 1}
  cluster-lasso: {method: cluster-lasso, adapter: clusters-published.ark, silence-weight: 1}
  cluster: {method: cluster, adapter: clusters.ark, evidence: lattice, search: rescore}
  cluster-swapped: {swap-speakers-of: cluster}
