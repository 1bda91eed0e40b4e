"""Grammars: lists, JSGF and SRGS are read onto one tree, put into words, and matched."""
