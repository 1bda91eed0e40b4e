"""Grammars: phrase lists, JSGF and SRGS XML, read onto one tree and expanded to an automaton."""
