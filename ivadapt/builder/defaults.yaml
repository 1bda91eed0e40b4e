# The settings of `ivadapt train`. Each layer has a section for each stage command, as in a recipe's
# settings, and lies over those before it. A user's --config lies over them all.
common:
  prepare-lang:
    strip-stress: true
  perturb-data:
    distort: true
  make-model:
    beam: 16
  fit-confidence:
    clips: 400

# One word or phrase a recording.
words:
  train-lm:
    uniform-words: true
  perturb-data:
    call-size: 5
    overload-share: 0.25
    muted-share: 0.3
  build-cluster-dict:
    num-clusters: 8
  systems:
    cluster:
      method: cluster
      adapter: clusters.ark
      silence-weight: 1
      search: rescore
      rivals: 3
      back-off: 0.5
    basis-fmllr:
      method: basis-fmllr
      adapter: basis-fmllr.ark
      silence-weight: 0.5
      search: rescore
      rivals: 3
      back-off: 0.5

sentences:
  perturb-data:
    call-size: 10
    clean-share: 0.3
    pause: 0.1
  make-model:
    beam: 12
    max-active: 3000
    mbr: true
  systems:
    ivector: &ivector
      method: ivector
      adapter: ivector.ark
      stretch: 1.5
      evidence: lattice
      search: rescore
    basis-fmllr: &fmllr
      method: basis-fmllr
      adapter: basis-fmllr.ark
      evidence: lattice
      search: rescore
      back-off: 0.4
    fmllr-ivector: [*fmllr, {<<: *ivector, restart: true, back-off: 0.5}]

# An encoder has taken out most of the channel, and its frames of 20 ms align in a few passes.
encoder:
  compute-feats:
    encoder: openai/whisper-tiny
  prepare-lang:
    states-per-phone: 2
  train-mono:
    cmvn: none
    num-iters: 10
    num-gaussians: 400
  train-tri:
    lda: true
    lda-dim: 48
    lda-shrinkage: 6
    splice-context: 1
  train-tri/first:
    splice-context: 0
    gaussians-per-state: 3
    num-iters: 3
    realign-every: 3
  train-tri/second:
    num-iters: 8
    realign-every: 4
  make-graph:
    self-loop-scale: 0.3
  make-model:
    acoustic-scale: 0.04
    word-ins-penalty: 0.5

mfcc:
  compute-feats:
    use-energy: false
  perturb-data:
    copies: 4
    max-hours: 8
  train-mono:
    cmvn: speech
    colour-share: 0.6
    noise-reduction: 15
    noise-smoothing: 7
    power-law: 0.1
    num-iters: 16
  train-tri/first:
    num-iters: 8
    realign-every: 4
  train-tri/second:
    lda: true
    splice-context: 7
    num-iters: 14
    realign-every: 7
  make-model:
    acoustic-scale: 0.053
    word-ins-penalty: 1.3

# The mean of one word is mostly the word's own, so little of it is taken for the channel's.
mfcc-words:
  train-mono:
    colour-share: 0.3
    reverb-reduction: 0.3
  train-tri:
    gaussians-per-state: 8

# Single Gaussians with one variance align words as well as mixtures do, and small mixtures then
# recognise them as well as large ones. Short calls give a few voices many environments.
encoder-words:
  perturb-data:
    call-size: 2
    pause: 0.1
  train-mono:
    num-gaussians: 1
    variance-smoothing: 5000
    num-iters: 6
  train-tri/first:
    gaussians-per-state: 1
    variance-smoothing: 5000
    num-iters: 2
    realign-every: 1
  train-tri/second:
    lda-dim: 56
    gaussians-per-state: 3
    variance-smoothing: 100
    num-iters: 3
    realign-every: 1
  fit-confidence:
    clips: 240
  systems:
    basis-fmllr: null # its bases would nearly double the memory of training
