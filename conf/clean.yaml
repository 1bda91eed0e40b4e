# For --config: train on the recordings and two warped copies, with no distortion, and take the mean
# of the whole utterance. This is the protocol of the papers, for speech as clean as the training set.
train-mono:
  cmvn: utterance
  colour-share: 1
  noise-reduction: 0
  power-law: 0
perturb-data:
  distort: false
  copies: 2
