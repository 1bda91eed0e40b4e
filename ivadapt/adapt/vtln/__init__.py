"""Vocal tract length normalisation, one warp an utterance."""
