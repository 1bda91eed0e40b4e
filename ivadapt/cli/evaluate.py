"""The command that scores a model on labelled recordings."""
