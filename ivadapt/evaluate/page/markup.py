"""The parts that the report pages share. `htpy` escapes all text."""

import base64
from collections.abc import Iterable, Sequence
from importlib import resources

import htpy as h
from htpy import Node
from markupsafe import Markup

from ivadapt.evaluate.printing import printable

SVG = "image/svg+xml"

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


def row_name(name: str) -> Node:
    """A row's heading. `bdi` keeps a name that runs leftwards from reordering its neighbours."""
    return h.th(".text", scope="row")[h.bdi[name]]


def figure(image: bytes, media_type: str, caption: str) -> Node:
    """An embedded picture. As an <img>, an SVG can run no script and fetch nothing."""
    source = f"data:{media_type};base64,{base64.b64encode(image).decode()}"
    return h.figure[h.div(".wide")[h.img(src=source, alt=caption)], h.figcaption[caption]]
