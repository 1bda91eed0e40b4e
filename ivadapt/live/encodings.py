"""The encodings of headerless live audio, by FFmpeg's names. Flags import this, so it is light."""

SUBTYPES = {"s16le": "PCM_16", "mulaw": "ULAW", "alaw": "ALAW", "f32le": "FLOAT"}  # libsndfile's
ENCODINGS = tuple(SUBTYPES)
