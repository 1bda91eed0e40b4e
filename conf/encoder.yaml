# Laid over any recipe's settings by --encoder. Chosen on the dev sets of speechocean762 and the
# Malayalam corpus, with whisper-tiny.

# A frame lasts 20 ms, so fewer states cover a phone.
prepare-lang:
  states-per-phone: 2

# The encoder has already taken out most of the channel, and its frames align in a few passes.
train-mono:
  cmvn: none
  norm-vars: false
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

# Each copy must go through the encoder.
perturb-data:
  copies: 1
  max-hours: 1.5
distort-data/dev:
  max-minutes: 5
fit-confidence:
  clips: 300

# Where tune-search starts, if there is a dev set.
make-model:
  acoustic-scale: 0.04
  word-ins-penalty: 0.5
