"""Bounds on a grammar. A list of 100,000 three-word phrases is within all of them."""

MAX_BYTES = 16 << 20  # all its files together
MAX_FILES = 200
MAX_NESTING = 100  # brackets or elements in one rule, and rules within rules
MAX_REPEAT = 1000
MAX_WORD_CHARACTERS = 200
MAX_ITEMS = 500_000  # words, tags and groups, with every reference and repeat written out
MAX_DIGITS = 100  # the length of builtin:digits

SCRIPT_SECONDS = 0.25  # of CPU time, for all the scripts of one sentence
SCRIPT_BYTES = 32 << 20
VALUE_CHARACTERS = 100_000  # of a script's result, as JSON
