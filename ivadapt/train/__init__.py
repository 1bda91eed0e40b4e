"""Training of the recogniser, from a flat start."""
