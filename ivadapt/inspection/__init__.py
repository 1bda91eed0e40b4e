"""Explaining any file, table or folder: a module for each family of files."""
