"""Fetching and unpacking the open corpora."""
