version: 1
silence-phones: '1:2:3:4:5'
search:
  beam: 13.0
  max-active: 7000
  lattice-beam: 6.0
  acoustic-scale: 0.083333
  word-ins-penalty: 0.0
  mbr: false
default-system: best
systems:
  ivector-tied:
    method: ivector
    adapter: bases.ark
  ivector:
    method: ivector
    adapter: ivector.ark
    evidence: lattice
    search: rescore
  best:
  - method: vtln
    adapter: vtln.ark
  - method: basis-fmllr
    adapter: fmllr.ark
    evidence: lattice
    search: rescore
    back-off: 0.4
  cluster:
    method: cluster
    adapter: clusters.ark
  eigenvoice:
    method: eigenvoice
    adapter: speakers.ark
  ivn:
    method: ivn
    adapter: ivn.ark
  cmllr-at:
    method: cmllr-at
    adapter: cmllr-at.ark
