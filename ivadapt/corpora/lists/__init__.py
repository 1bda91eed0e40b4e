"""Files that list many recordings with their words: tables, manifests and keyed lines."""
