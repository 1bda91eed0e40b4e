"""The command that varies a method's settings."""
