"""The character between the cells of a table."""

from collections.abc import Iterable
from itertools import islice

_LINES_SAMPLED = 50


def find_delimiter(lines: Iterable[str], candidates: str = "\t|;,") -> str:
    """The candidate that gives the most regular table; the first that occurs, if none does."""
    sample = "\n".join(line.rstrip("\n")[:2000] for line in islice(lines, _LINES_SAMPLED))
    present = [delimiter for delimiter in candidates if delimiter in sample] or [candidates[0]]
    if len(present) == 1:
        return present[0]
    from clevercsv import Detector  # which takes half a second

    dialect = Detector().detect(sample, present)
    return str((dialect and dialect.delimiter) or present[0])
