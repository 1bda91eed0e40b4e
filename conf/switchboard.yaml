# The paper's setting: 300 hours of Switchboard-1. For a small corpus the recipe lays
# switchboard_small.yaml over this file.

# 13 PLP with energy, from the telephone band; deltas and accelerations make 39.
compute-feats:
  type: plp
  low-freq: 125
  high-freq: -200
  vtln-low: 200 # The knees of a warp must lie inside that band.
prepare-lang:
  strip-stress: true
train-lm:
  order: 3

# A conversation side is a speaker.
train-mono:
  cmvn: speaker
  norm-vars: true
train-tri/first:
  num-leaves: 3200
  num-gaussians: 30000
perturb-data:
  copies: 0
train-tri/second:
  num-leaves: 9302
  num-gaussians: 372080 # 40 a state
  num-iters: 36

train-sniff-codebooks:
  num-gaussians: 1024
  num-matrices: 8
  num-biases: 8
train-ivn:
  num-cycles: 5
train-fmllr-bases:
  num-bases: 300
  relative-size: 0.75
train-cmllr-at:
  num-classes: 8
  num-cycles: 5

# Where tune-search starts, if there is a dev set.
make-model:
  beam: 13
  max-active: 7000
  acoustic-scale: 0.075
  mbr: true
distort-data/conditions:
  max-minutes: 5

systems:
  mllr:
    method: mllr
    prior-count: 5000
    num-classes: 8
    unit: side
    cycles: 2
    evidence: lattice
  cmllr-at:
    method: cmllr-at
    adapter: cmllr-at.ark
    cycles: 0
  cmllr-at-ola:
    method: cmllr-at
    adapter: cmllr-at.ark
    unit: side
    cycles: 2
    evidence: lattice
    shared-prior-count: 100
    prior-count: 5000 # A class that the hypothesis itself chose soon learns its errors.
    num-iters: 3
  ivn:
    method: ivn
    adapter: ivn.ark
    cycles: 0
  ivn-ola:
    method: ivn
    adapter: ivn.ark
    unit: side
    cycles: 2
    evidence: lattice
    shared-prior-count: 100
    num-iters: 3
  ivn-ola-utt:
    method: ivn
    adapter: ivn.ark
    evidence: lattice
    num-iters: 1
    search: rescore
  # Beyond the paper: after IVN's transforms, a model that was trained with each side's own.
  ivn-sat:
    - {method: ivn, adapter: ivn.ark, cycles: 0}
    - {method: basis-fmllr, adapter: ivn-sat.ark, unit: side, evidence: lattice, search: rescore}
    - {method: cmllr, unit: side, evidence: lattice, silence-weight: 0.05}
