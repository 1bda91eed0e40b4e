# For voice_search's --config: clean.yaml, and the variance normalisation that a whole sentence supports.
train-mono:
  cmvn: utterance
  norm-vars: true
  colour-share: 1
  noise-reduction: 0
  power-law: 0
perturb-data:
  distort: false
  copies: 2
