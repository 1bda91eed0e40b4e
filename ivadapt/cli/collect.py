"""The command that records and reviews speech in a browser."""
