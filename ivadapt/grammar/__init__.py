"""From a grammar's text to a graph, and from words to a value."""
