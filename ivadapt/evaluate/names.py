"""Names of systems, speakers and words: their order in a table, and patterns for them."""

import re
from collections.abc import Collection, Iterable
from fnmatch import fnmatchcase

from ivadapt.errors import IvadaptError
from ivadapt.io.settings import suggestion


def natural_key(name: str) -> tuple[list[str | tuple[int, str]], str]:
    """A sort key that compares runs of digits as numbers: `ivector-2` before `ivector-16`."""
    parts = re.split(r"([0-9]+)", name)
    numbers = (part.lstrip("0") for part in parts)
    return [(len(n), n) if at % 2 else parts[at] for at, n in enumerate(numbers)], name


def match_names(patterns: Iterable[str], names: Collection[str], source: str) -> list[str]:
    """Expand shell patterns such as `ivector-*` over `names`, each in natural order.

    A plain name passes as it is. A pattern that matches nothing is an error that names `source`.
    """
    found = []
    for pattern in patterns:
        if not re.search(r"[*?[]", pattern):
            found.append(pattern)
        elif matches := [name for name in names if fnmatchcase(name, pattern)]:
            found += sorted(matches, key=natural_key)
        else:
            raise IvadaptError(f"{source}: nothing matches {pattern!r}; {suggestion('', names)}")
    return list(dict.fromkeys(found))
