"""A method's errors over a grid of its options, on the recogniser of a work folder."""
