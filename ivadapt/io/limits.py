"""Bounds on what the readers accept. Each lies well above real use."""

MAX_LINE_CHARACTERS = 64 << 20  # one speaker's line of spk2utt can be long
MAX_TOKEN_BYTES = 4096  # a key, or a token in a model file
MAX_OBJECT_BYTES = 16 << 30  # one matrix, graph or lattice
MAX_TEXT_OBJECT_BYTES = 1 << 30  # the same, in text form
MAX_DIMENSION = 2**31 - 1  # Kaldi's sizes and ids are 32-bit
MAX_EMPTY_AXIS = 1 << 20  # the other axis of a matrix with no rows or no columns
MAX_TEXT_STATES = 1 << 24  # the highest state number in a text lattice
MAX_SETTINGS_CHARACTERS = 1 << 20
MAX_SETTINGS_VALUES = 100_000  # counted with YAML aliases expanded

MAX_AUDIO_SECONDS = 12 * 3600
MAX_AUDIO_BYTES = 4 << 30  # one recording, as it leaves a pipe or as decoded samples
MIN_SAMPLE_RATE = 1000
MAX_SAMPLE_RATE = 768_000
MAX_CHANNELS = 64
MAX_SEGMENT_OVERRUN_SECONDS = 0.5  # as in Kaldi's extract-segments
