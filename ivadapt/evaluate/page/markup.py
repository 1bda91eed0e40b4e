"""HTML in which text is escaped unless it was built here."""

import base64
from collections.abc import Iterable
from html import escape
from typing import TypeAlias

from ivadapt.evaluate.printing import printable


class Html(str):
    """Markup, as against text."""


Content: TypeAlias = str | Iterable["Content"] | None

_VOID_ELEMENTS = {"img", "meta"}


def join(content: Content) -> Html:
    if isinstance(content, Html):
        return content
    if isinstance(content, str):
        return Html(escape(printable(content)))
    return Html("".join(map(join, content or ())))


def tag(name: str, /, *children: Content, **attributes: str | None) -> Html:
    """An element. `class_` gives `class`, `aria_label` gives `aria-label`; None gives nothing."""
    opening = name + "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(value)}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Html(
        f"<{opening}>" if name in _VOID_ELEMENTS else f"<{opening}>{join(children)}</{name}>"
    )


def isolated(name: str) -> Html:
    """A user's name for something, kept from reordering its neighbours if it runs leftwards."""
    return tag("bdi", name)


def table(head: Content, rows: Iterable[Content], class_: str) -> Html:
    body = tag("tbody", (tag("tr", row) for row in rows))
    return tag(
        "div", tag("table", tag("thead", tag("tr", head)), body, class_=class_), class_="wide"
    )


def figure(image: bytes, media_type: str, caption: str) -> Html:
    """An embedded picture. As an <img>, an SVG can run no script and fetch nothing."""
    source = f"data:{media_type};base64,{base64.b64encode(image).decode()}"
    picture = tag("div", tag("img", src=source, alt=caption), class_="wide")
    return tag("figure", picture, tag("figcaption", caption))
