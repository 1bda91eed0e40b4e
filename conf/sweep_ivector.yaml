# For `ivadapt sweep --config`: errors against the iVector's dimension.
sweep:
  method: ivector
  vary:
    - num-bases=1,2,4,8,16,32

systems:
  ivector: {method: ivector, adapter: ivector.ark, stretch: 1.5, evidence: lattice, search: rescore}
