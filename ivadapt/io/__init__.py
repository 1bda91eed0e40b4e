"""Kaldi tables and objects, audio, text files and data directories."""
