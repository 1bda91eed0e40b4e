"""Gaussian mixtures, transitions and the context tree."""
