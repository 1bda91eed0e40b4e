"""Transforms that a label chooses for each frame, which `ivn` and `cmllr-at` share."""
