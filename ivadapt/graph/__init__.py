"""Lexicons, n-gram models and decoding graphs."""
