"""The command that makes a voice's profile."""
