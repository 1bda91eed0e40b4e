"""Streams: their input, endpoints and keys."""
