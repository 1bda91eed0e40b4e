# Laid over encoder.yaml. VTLN would run the encoder once for each warp, so its systems are left out.
choose-best:
  candidates: ivector, basis-fmllr

systems:
  vtln: null
  vtln-fmllr: null
  vtln-fmllr-back-off: null
  vtln-fmllr-ivector: null
  best:
    - &fmllr {method: basis-fmllr, adapter: basis-fmllr.ark, evidence: lattice, search: rescore, back-off: 0.4}
    - &ivector
      method: ivector
      adapter: ivector.ark
      stretch: 1.5
      evidence: lattice
      search: rescore
      restart: true
      back-off: 0.4
  sat-pooled:
    - &bases {<<: *fmllr, unit: speaker, back-off: 0}
    - &whole {method: cmllr, unit: speaker, evidence: lattice, silence-weight: 0.05}
  best-pooled: [*bases, *whole, {<<: *ivector, unit: speaker}]
