# For `ivadapt sweep --config`: errors of the published method against its sparsity and its clusters.
sweep:
  method: cluster-omp
  vary:
    - num-atoms=1,2,4,8
    - num-clusters=8,16,32

build-cluster-dict/published:
  relevance: 0
  weight-relevance: 0
  weight-floor: 0.02
  smooth: false

systems:
  cluster-omp:
    method: cluster-omp
    adapter: clusters-published.ark
    silence-weight: 1
    evidence: lattice
    search: rescore
