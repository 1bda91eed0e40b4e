# Chosen on speechocean762's dev set. Model sizes are unset, so they follow the amount of speech.
compute-feats:
  use-energy: false
prepare-lang:
  strip-stress: true
  states-per-phone: 5 # Queries are said slowly. For quick conversation, use 3.
train-mono:
  cmvn: speech
  colour-share: 0.6
  noise-reduction: 15
  noise-smoothing: 7
  power-law: 0.1
  num-iters: 18
perturb-data:
  distort: true
  copies: 4
  max-hours: 8
  clean-share: 0.5
  pause: 0.05
distort-data/dev:
  call-size: 4
  max-minutes: 10
distort-data/conditions:
  max-minutes: 5
train-tri/first:
  num-iters: 10
  realign-every: 5
train-tri/second:
  lda: true
  splice-context: 7
  realign-every: 9

# Where tune-search starts, if there is a dev set.
make-model:
  beam: 12
  max-active: 3000
  lattice-beam: 6
  acoustic-scale: 0.053
  word-ins-penalty: 1.3
  mbr: true

train-ivector-bases/free:
  form: free
train-ivector-bases/tied:
  form: tied
train-vtln:
  relative-size: 0.75
  num-iters: 12
train-fmllr-bases:
  relative-size: 1
  num-iters: 12
choose-best:
  candidates: ivector, basis-fmllr, vtln-fmllr-back-off, fmllr-ivector

systems:
  # iVectors measured on the recogniser's own Gaussians, as published.
  ivector-free: {method: ivector, adapter: ivector-free.ark, search: rescore}
  ivector-tied: {method: ivector, adapter: ivector-tied.ark, evidence: lattice, search: rescore}

  # iVectors measured on one Gaussian a state: all of them, then the strongest few.
  ivector: &ivector
    method: ivector
    adapter: ivector.ark
    stretch: 1.5
    evidence: lattice
    search: rescore
  ivector-2: {<<: *ivector, num-bases: 2}
  ivector-4: {<<: *ivector, num-bases: 4}
  ivector-8: {<<: *ivector, num-bases: 8}
  ivector-swapped: {swap-speakers-of: ivector}

  # The parts of the chain, and the chain.
  vtln: &vtln {method: vtln, adapter: vtln.ark}
  basis-fmllr: &fmllr
    method: basis-fmllr
    adapter: basis-fmllr.ark
    evidence: lattice
    search: rescore
    back-off: 0.4
  vtln-fmllr: [*vtln, {<<: *fmllr, adapter: vtln-fmllr.ark, back-off: 0}]
  vtln-fmllr-back-off: [*vtln, &chained {<<: *fmllr, adapter: vtln-fmllr.ark}]
  fmllr-ivector: [*fmllr, &mixed {<<: *ivector, restart: true, back-off: 0.5}]
  vtln-fmllr-ivector: &chain [*vtln, *chained, *mixed]
  best: *chain # unless choose-best finds a better one on dev
  best-swapped: {swap-speakers-of: best}

  # What all the utterances of a known speaker would buy.
  cmllr-pooled: {method: cmllr, unit: speaker, evidence: lattice}
  sat-pooled:
    - &warp {<<: *vtln, unit: speaker, search: rescore}
    - &bases {<<: *chained, unit: speaker, back-off: 0}
    - &whole {method: cmllr, unit: speaker, evidence: lattice, silence-weight: 0.05}
  best-pooled: [*warp, *bases, *whole, {<<: *mixed, unit: speaker}]
