"""Evidence, the adapter interface and the adaptation methods."""
