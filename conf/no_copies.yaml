# For --config: train on the recordings alone, as the papers do.
perturb-data:
  copies: 0
