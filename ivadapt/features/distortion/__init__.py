"""Simulated rooms, noises and lines: a random family to train on, and fixed test conditions."""
