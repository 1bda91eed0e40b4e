# For `ivadapt sweep --config`: errors against IVN's training cycles, without and with one cycle of
# online adaptation to a side.
sweep:
  method: ivn
  vary:
    - num-cycles=1,2,3,4,5
    - cycles=0,1

systems:
  ivn:
    method: ivn
    adapter: ivn.ark
    unit: side
    evidence: lattice
    shared-prior-count: 100
    num-iters: 3
    search: rescore
