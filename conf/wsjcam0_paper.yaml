# Lay this over wsjcam0.yaml for the paper's own recogniser on WSJCAM0: three states a phone, 8
# Gaussians a state, no warped copies, the best path, and a search wide enough for 5,000 words.
prepare-lang:
  states-per-phone: 3
train-mono:
  norm-vars: false
perturb-data:
  copies: 0
train-tri:
  gaussians-per-state: 8
make-model:
  beam: 13
  max-active: 7000
  mbr: false
