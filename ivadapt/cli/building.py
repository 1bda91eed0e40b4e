"""The command that trains a recogniser from recordings."""
