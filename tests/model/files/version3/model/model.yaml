version: 3
silence-phones: '1:2:3:4:5'
search:
  beam: 13.0
  max-active: 7000
  lattice-beam: 6.0
  acoustic-scale: 0.083333
  word-ins-penalty: 0.0
  mbr: false
  pair-frames: true
default-system: si
systems:
  ivector-tied: null
  ivector: null
  best: null
  cluster: null
  eigenvoice: null
  ivn: null
  cmllr-at: null
  rsw:
    method: rsw
    adapter: speakers.ark
    weight-prior: 10
    search: rescore
    rivals: 2
  vtln:
    method: vtln
    adapter: vtln.ark
    search: rescore
    back-off: 0.5
