# Laid over encoder.yaml. VTLN would run the encoder once for each warp, so its systems are left out.
distort-data/conditions:
  max-minutes: 6.67
choose-best:
  candidates: cluster, cluster-flat, basis-fmllr

systems:
  vtln-cluster: null
  vtln-fmllr: null
  vtln-fmllr-cluster: null
  basis-fmllr:
    method: basis-fmllr
    adapter: basis-fmllr.ark
    silence-weight: 0.5
    search: rescore
    rivals: 3
    back-off: 0.5
