"""The public classes, and whole files and tables through them."""
