"""Affine transforms of the features: CMLLR, which Kaldi calls fMLLR, and its restricted forms."""
