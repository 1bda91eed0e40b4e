"""Training curves: a versioned table with a row for each iteration."""

import re
from collections.abc import Mapping, Sequence

from ivadapt.errors import IvadaptError, check_version
from ivadapt.io.files.names import Name
from ivadapt.io.files.outputs import write_text
from ivadapt.io.text import decoded_lines

VERSION = 1


def write_curve(name: Name, rows: Sequence[Mapping[str, float]]) -> None:
    """The first key is the iteration, the others are series. A row may lack some series."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    lines = [f"# ivadapt curve {VERSION}", "\t".join(" ".join(c.split()) for c in columns)]
    lines += ["\t".join(f"{row[c]:.10g}" if c in row else "" for c in columns) for row in rows]
    write_text(name, "\n".join(lines) + "\n")


def read_curve(name: Name) -> list[dict[str, float]]:
    lines = [(number, line.rstrip("\n")) for number, line in decoded_lines(name) if line.strip()]
    title = re.fullmatch(r"# ivadapt curve ([0-9]{1,9})\s*", lines[0][1]) if lines else None
    if not title:
        raise IvadaptError(f"{name}: is not a curve, whose first line is '# ivadapt curve 1'")
    check_version(name, "curve", int(title[1]), VERSION)
    columns = lines[1][1].split("\t") if len(lines) > 1 else []
    rows = []
    for number, line in lines[2:]:
        try:
            cells = zip(columns, line.split("\t"), strict=True)
            rows.append({column: float(cell) for column, cell in cells if cell})
        except ValueError:
            raise IvadaptError(
                f"{name}: line {number}: expected {len(columns)} numbers, separated by tabs"
            ) from None
    return rows
