"""A page on which volunteers record a corpus, and a reviewer labels recordings."""
