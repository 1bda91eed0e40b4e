"""The parts that the report pages share. `htpy` escapes all text."""

import base64
import math
from collections.abc import Callable, Iterable, Sequence
from importlib import resources

import htpy as h
from htpy import Node
from markupsafe import Markup

from ivadapt.evaluate.printing import printable

SVG = "image/svg+xml"

UNKNOWN = "–"
NARROW, WIDE = 4.6, 11.5  # inches

_OPEN_ROWS, _MOST_ROWS = 10, 200
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def document(title: str, opening: Node, sections: Iterable[tuple[str, Sequence[Node]]]) -> str:
    """A whole page, which needs no other file and no script. Empty sections are left out."""
    numbered = [(f"s{n}", name, body) for n, (name, body) in enumerate(sections) if any(body)]
    style = resources.files(__package__).joinpath("style.css").read_text("utf-8")
    head = [
        h.meta(charset="utf-8"),
        h.meta(name="viewport", content="width=device-width, initial-scale=1"),
        h.meta(http_equiv="Content-Security-Policy", content=_POLICY),
        h.title[f"{title}: ivadapt report"],
        h.style[Markup(style)],
    ]
    main = h.main[
        h.header[h.p(".kicker")["ivadapt report"], h.h1[h.bdi[title]], opening],
        h.nav[(h.a(href=f"#{anchor}")[name] for anchor, name, _ in numbered)],
        (h.section(id=anchor)[h.h2[name], body] for anchor, name, body in numbered),
    ]
    lines = str(h.html(lang="en")[h.head[head], h.body[main]]).split("\n")
    return "".join(f"{printable(line)}\n" for line in lines)


def notes(sentences: Iterable[str]) -> Node:
    return [h.p(".note", dir="auto")[sentence] for sentence in sentences]


def explanation(text: Node) -> Node:
    return h.p(".explanation")[text]


def table(head: Node, rows: Iterable[Node], class_: str) -> Node:
    body = h.tbody[[h.tr[row] for row in rows]]
    return h.div(".wide")[h.table(class_=class_)[h.thead[h.tr[head]], body]]


def long_table(head: Node, rows: Sequence[Node]) -> Node:
    """A table's first rows, with more of them in a fold; None if there are no rows."""
    if len(rows) <= _OPEN_ROWS + 2:
        return table(head, rows, "narrow") if rows else None
    rest = rows[_OPEN_ROWS:_MOST_ROWS]
    summary = f"{len(rest)} more" + f", of {len(rows):,} in all" * (len(rows) > _MOST_ROWS)
    fold = h.details[h.summary[summary], table(head, rest, "narrow")]
    return [table(head, rows[:_OPEN_ROWS], "narrow"), fold]


def number(value: float, layout: str) -> str:
    return format(value, layout).replace("-", "−") if math.isfinite(value) else UNKNOWN


def row_name(name: str) -> Node:
    """A row's heading. `bdi` keeps a name that runs leftwards from reordering its neighbours."""
    return h.th(".text", scope="row")[h.bdi[name]]


def figure(caption: str, *images: Node) -> Node:
    return h.figure[h.div(".panels")[images], h.figcaption[caption]]


def image(content: bytes, alt: str, media_type: str = SVG) -> Node:
    """An embedded picture. As an <img>, an SVG can run no script and fetch nothing."""
    return h.img(src=_data_url(content, media_type), alt=alt)


def chart(draw: Callable[[float], bytes], caption: str) -> Node:
    """A plot, drawn once for a phone and once for a laptop. `draw` takes a width in inches."""
    narrow = h.source(media="(max-width: 40rem)", srcset=_data_url(draw(NARROW), SVG))
    return figure(caption, h.picture[narrow, image(draw(WIDE), caption)])


def _data_url(content: bytes, media_type: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"
