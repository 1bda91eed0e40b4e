"""One preparer for each corpus layout."""
