"""Error rates, significance, tables and plots."""
