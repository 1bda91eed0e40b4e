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
    posterior-scale: 0.3
    silence-weight: 0.5
    search: rescore
    back-off: 0.5
  best: [*fmllr]
