"""A small synthetic voice-search corpus, made on the spot with espeak-ng."""
