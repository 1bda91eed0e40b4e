# Laid over encoder.yaml. VTLN would run the encoder once for each warp, so its systems are left out.
choose-best:
  candidates: cluster, basis-fmllr

systems:
  vtln-fmllr: null
  vtln-fmllr-cluster: null
  basis-fmllr: &fmllr
    method: basis-fmllr
    adapter: basis-fmllr.ark
    evidence: lattice
    search: rescore
    back-off: 0.5
  best: [*fmllr]
