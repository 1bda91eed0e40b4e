"""Kaldi's and OpenFst's formats."""
