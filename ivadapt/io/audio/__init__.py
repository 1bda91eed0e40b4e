"""Audio: its codecs, where it lies, and its samples."""
