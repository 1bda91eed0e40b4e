"""Safe handling of files, pipes and standard streams."""
