"""Settings, results, logs, stamps and pages."""

import html
import json
import re
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from ivadapt.errors import IvadaptError
from ivadapt.inspection import plots
from ivadapt.inspection.identify import NAMED_FILES, name_pattern
from ivadapt.inspection.source import Source
from ivadapt.inspection.summary import Summary
from ivadapt.io.curves import read_curve
from ivadapt.io.settings import read_settings
from ivadapt.io.text import read_lines, read_text

_MOST_ITEMS = 40  # more than this in one mapping or list are counted, not shown
_DEEPEST = 8
_TROUBLE = re.compile(r"\b(WARNING|ERROR)\b|^(warning|Error):")
_OPTIONS_FILES = ("cmvn_opts", "delta_opts", "splice_opts")


def role_of(source: Source, otherwise: str = "") -> str:
    """What the file's name says that it is for."""
    role = NAMED_FILES.get(name_pattern(source))
    return role.about if role and role.about else otherwise


def _lines(source: Source) -> list[str]:
    return [line for _, line in read_lines(source.path, warn=False)]


def _flattened(value: Any, prefix: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Nested values under dotted names."""
    if isinstance(value, list) and any(isinstance(item, list | Mapping) for item in value):
        value = dict(enumerate(value))
    if not isinstance(value, Mapping):
        yield prefix or "value", value
    elif not value or depth > _DEEPEST or (depth and len(value) > _MOST_ITEMS):
        yield prefix or "value", f"({len(value)} items)"
    else:
        for key, item in value.items():
            yield from _flattened(item, f"{prefix}.{key}" if prefix else str(key), depth + 1)


def _tree_facts(source: Source, tree: Any) -> dict[str, Any]:
    if source.options.key is None:
        return dict(_flattened(tree))
    [(key, value)] = source.chosen(tree if isinstance(tree, Mapping) else {}).items()
    return dict(_flattened(value, key))


def settings(source: Source) -> Summary:
    if source.file_name in _OPTIONS_FILES:  # Kaldi keeps these on one line
        flags = (flag.lstrip("-").partition("=") for flag in read_text(source.path).split())
        tree: dict[str, Any] = {name: value or True for name, _, value in flags}
    else:
        tree = read_settings(source.path)
    about = role_of(source, "Settings, as --config takes them.")
    return Summary("settings", about, _tree_facts(source, tree), keyed=True)


def json_file(source: Source) -> Summary:
    text, decoder, records = read_text(source.path), json.JSONDecoder(), []
    try:
        position = 0
        while start := re.compile(r"\S").search(text, position):
            record, position = decoder.raw_decode(text, start.start())
            records.append(record)
    except (ValueError, RecursionError) as error:
        raise IvadaptError(f"{source.path}: is not valid JSON: {error}; write it again") from None
    if len(records) == 1:
        is_cost = isinstance(records[0], dict) and "cpu_seconds" in records[0]
        about = "What one system cost on one set, for the report." if is_cost else "A JSON value."
        return Summary("JSON", role_of(source, about), _tree_facts(source, records[0]), keyed=True)
    summary = Summary("JSON lines", role_of(source, "A JSON record on each line."), keyed=True)
    summary.facts["records"] = len(records)
    if source.options.key is not None:
        by_key = {str(r["key"]): r for r in records if isinstance(r, dict) and "key" in r}
        [record] = source.chosen(by_key).values()
        summary.facts = dict(_flattened(record))
    else:
        rows = ({"record": json.dumps(record, ensure_ascii=False)} for record in records)
        summary.add("records", rows, len(records), source.options.limit)
    return summary


def tsv(source: Source) -> Summary:
    lines = [line for line in read_text(source.path).split("\n") if line.strip()]
    header, *rows = [line.split("\t") for line in lines if not line.startswith("#")] or [[]]
    if len(set(header)) < len(header) or any(len(row) != len(header) for row in rows):
        return plain_text(source)
    summary = Summary("TSV", role_of(source, "A table whose columns are separated by tabs."))
    summary.facts = {"rows": len(rows), "columns": header}
    limit = 0 if source.file_name == "results.tsv" else source.options.limit
    summary.add("rows", (dict(zip(header, row, strict=True)) for row in rows), len(rows), limit)
    return summary


def grammar(source: Source) -> Summary:
    from ivadapt.graph.grammar.reading import read_grammar

    automaton = read_grammar(source.path)
    summary = Summary("grammar", "The sentences that `transcribe --grammar` may answer with.")
    words = automaton.origins
    summary.facts = {"entry rules": [rule.name for rule in automaton.entries], "words": len(words)}
    rows = ({"word": word, "first in": origin} for word, origin in words.items())
    summary.add("words", rows, len(words), source.options.limit)
    return summary


def curve(source: Source) -> Summary:
    rows = read_curve(source.path)
    summary = Summary("training curve", "What a training measured at each iteration.")
    summary.facts["rows"] = len(rows)
    step, *names = dict.fromkeys(name for row in rows for name in row) or [""]
    series = {name: [row[name] for row in rows if name in row] for name in names}
    summary.add(
        "series",
        (
            {"series": name, "first": ys[0], "last": ys[-1], "min": min(ys), "max": max(ys)}
            for name, ys in series.items()
        ),
    )
    summary.draw = partial(plots.curves, rows, step, names) if names else None
    return summary


def error_rates(source: Source) -> Summary:
    summary = Summary("error rates", "The output of `score`, or of Kaldi's compute-wer.")
    rates = re.findall(r"(?m)^%(\w+) ([\d.]+ .*)", read_text(source.path))
    summary.facts = dict(rates)
    return summary


def web_page(source: Source) -> Summary:
    """Summarise an HTML page as text; nothing in it is rendered."""
    page = read_text(source.path)

    def texts(tag: str) -> list[str]:
        contents = re.findall(rf"(?is)<({tag})\b[^<>]*>(.{{0,500}}?)</\1>", page)
        return [html.unescape(re.sub(r"<[^<>]*>", "", inner)).strip() for _, inner in contents]

    is_report = source.file_name == "report.html"
    about = "Results and plots; open it in a browser." if is_report else "An HTML page."
    summary = Summary("web page", about, {"title": next(iter(texts("title")), None)})
    summary.facts["tables"] = len(re.findall(r"(?i)<table\b", page))
    summary.facts["pictures"] = len(re.findall(r"(?i)<(img|svg)\b", page))
    summary.add("headings", ({"heading": text} for text in texts("h[12]")))
    return summary


def picture(source: Source) -> Summary:
    forms = {b"\x89PNG": "PNG", b"%PDF": "PDF", b"\xff\xd8": "JPEG"}
    form = next((name for magic, name in forms.items() if source.head.startswith(magic)), "SVG")
    facts = {"format": form, "bytes": source.path.stat().st_size}
    return Summary("picture", "A plot or picture; open it in a viewer.", facts)


def network(source: Source) -> Summary:
    about = "An encoder. In a model, frontend.yaml beside it has its name, layers and checksum."
    return Summary("ONNX network", about, {"bytes": source.path.stat().st_size})


def log(source: Source) -> Summary:
    lines = _lines(source)
    trouble = [line for line in lines if _TROUBLE.search(line)]
    summary = Summary("log", "What a command said as it ran.")
    summary.facts = {"lines": len(lines), "warnings and errors": len(trouble)}
    summary.facts |= {"first line": lines[0], "last line": lines[-1]} if lines else {}
    rows = ({"line": line} for line in trouble)
    summary.add("warnings and errors", rows, len(trouble), source.options.limit)
    return summary


def corpus_stamp(source: Source) -> Summary:
    title, *written = _lines(source)
    about = "What prepare-corpus wrote in this folder, and so may replace."
    return Summary("corpus stamp", about, {"version": title.split()[-1], "written": written})


def plain_text(source: Source) -> Summary:
    lines = _lines(source)
    summary = Summary("text", role_of(source, "Text in no form that ivadapt knows."))
    summary.facts["lines"] = len(lines)
    summary.add("lines", ({"line": line} for line in lines), len(lines), source.options.limit)
    return summary


def empty_file(source: Source) -> Summary:
    summary = Summary("empty file", role_of(source, "It holds nothing, or only white space."))
    if source.file_name in _OPTIONS_FILES:
        summary.notes.append("it sets no option, so Kaldi's defaults hold")
    return summary
