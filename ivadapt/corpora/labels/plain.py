"""A transcript as plain text, or as the timed labels of HTK, Audacity, TIMIT and subtitles."""

import html
import re
from pathlib import Path

from ivadapt.corpora.labels.spans import Interval, parse_time, spoken
from ivadapt.corpora.lists.spreadsheet import split_table
from ivadapt.errors import IvadaptError
from ivadapt.io import limits
from ivadapt.io.audio.locations import audio_info
from ivadapt.io.text import read_lines, read_text

HTK_UNIT = 1e-7
_HTK_SUFFIXES = (".lab", ".rec", ".mlf")
_SCORE = re.compile(r"-[0-9]+(\.[0-9]*)?([eE][-+]?[0-9]+)?|[0-9]+\.[0-9]+([eE][-+]?[0-9]+)?")
_AUDACITY_LINE = re.compile(r"[0-9]+[.,][0-9]+\t[0-9]+[.,][0-9]+\t")
_CUE = re.compile(r"^\s*\[?([0-9:.,]+)\s*-->\s*([0-9:.,]+)(?:\](.*)|.*)$", re.MULTILINE)
_VOICE = re.compile(r"<v(?:\.\S+)? ([^>]+)>")
_STYLE = re.compile(r"</?(?:[biucv]|font|lang|ruby|rt)\b[^>]*>|<[0-9:.]+>|\{\\[^}]*\}")


def read_plain(path: Path, audio: Path) -> list[Interval]:
    lines = [line for _, line in read_lines(path)]
    if any(map(_CUE.match, lines[:5])):
        return read_subtitles(path, audio)
    if path.suffix.lower() == ".trn":
        if lines and lines[0].endswith(".trn"):  # THCHS-30's sets point to the one copy
            lines = [line for _, line in read_lines(path.parent / lines[0])]
        lines = lines[:1] if len(lines) == 3 else lines  # its other two are pinyin and phones
    return parse_labels(lines, path, audio)


def parse_labels(lines: list[str], path: Path, audio: Path) -> list[Interval]:
    """The lines of a file of labels, or else one span with all of their words."""
    # Audacity gives a label's frequencies on a line of their own.
    lines = [line for line in lines if not line.startswith(("\\\t", "```"))]
    if any(map(_AUDACITY_LINE.match, lines)):
        lines = [line for line in lines if not line.startswith("# ")]
    lines = _with_tabs(lines, path)
    rows = [line.split() for line in lines]
    if ["#"] in rows[:10] and (labels := _xlabels(rows[rows.index(["#"]) + 1 :])):
        return spoken(labels)
    times = [_times(row) for row in rows]
    timed = [span is not None and _is_fine(row) for span, row in zip(times, rows, strict=True)]
    if None in times and (2 * sum(timed) > len(rows) or any(map(_AUDACITY_LINE.match, lines))):
        line = lines[times.index(None)]
        raise IvadaptError(f"{path}: {line!r} lacks the start and end that other lines have")
    if not rows or None in times or not (any(timed) or all("\t" in line for line in lines)):
        if all(len(row) == 2 and row[1][0] == "-" and _SCORE.fullmatch(row[1]) for row in rows):
            rows = [row[:1] for row in rows]
        return [Interval(" ".join(word for row in rows for word in row))]
    spans = list(filter(None, times))
    is_whole = all(row[0].isdigit() and row[1].isdigit() for row in rows)
    unit = _unit(max(end for _, end in spans), path, audio) if is_whole else 1.0
    texts = _without_scores([row[2:] for row in rows], is_htk=unit == HTK_UNIT)
    labels = [Interval(text, a * unit, b * unit) for text, (a, b) in zip(texts, spans, strict=True)]
    return spoken(_carried_on(labels) if unit == HTK_UNIT else labels)


def read_subtitles(path: Path, audio: Path) -> list[Interval]:
    """SubRip or WebVTT, or what Whisper prints."""
    spans = []
    for block in re.split(r"\n\s*\n|\n(?=\[[0-9])", read_text(path)):
        if cue := _CUE.search(block):
            start, end = parse_time(cue[1]), parse_time(cue[2])
            if start is None or end is None:
                raise IvadaptError(f"{path}: cannot read the times in {cue[0].strip()!r}")
            text = (cue[3] or "") + block[cue.end() :]
            voice = _VOICE.search(text)
            text = html.unescape(_STYLE.sub("", text))
            spans.append(Interval(text, start, end, voice[1] if voice else ""))
    return spans


def _with_tabs(lines: list[str], path: Path) -> list[str]:
    """Labels that a spreadsheet saved, with quotes or another separator, as Audacity has them."""
    if not lines or not re.match(r'"?[0-9][0-9.,:]*"?[;|,\t]', lines[0]):
        return lines
    rows = [row for _, row in split_table(path, [(n, f"{x}\n") for n, x in enumerate(lines, 1)])]
    is_timed = all(len(row) > 2 and _times(row) for row in rows)
    return ["\t".join(row) for row in rows] if is_timed and any(map(_is_fine, rows)) else lines


def _times(row: list[str]) -> tuple[float, float] | None:
    start, end = map(parse_time, [*row, ""][:2])
    return None if start is None or end is None or end < start else (start, end)


def _is_fine(row: list[str]) -> bool:
    """Whether two numbers are too fine or too large to be ones that someone said."""
    is_count = row[1].isdigit() and len(row[1]) >= 4 and (len(row[1]) > 4 or row[0] == "0")
    return len(row) > 2 and (is_count or bool(re.search("[.,][0-9]", row[0] + " " + row[1])))


def _xlabels(rows: list[list[str]]) -> list[Interval]:
    """The lines of ESPS and Festival: an end, a colour and a label."""
    ends = [end for row in rows if (end := parse_time(row[0])) is not None and len(row) > 1]
    if len(ends) < len(rows):
        return []
    labels = zip((" ".join(row[2:]) for row in rows), [0.0, *ends], ends, strict=False)
    return [Interval(*label) for label in labels if label[0] != "pau"]


def _unit(last: float, path: Path, audio: Path) -> float:
    """The seconds in one count: the largest usual unit at which the labels fit the audio."""
    if path.suffix.lower() in _HTK_SUFFIXES and last % 10_000 == 0 and last >= 1e6:
        return HTK_UNIT
    info = audio_info(audio)
    room = info.seconds + limits.MAX_SEGMENT_OVERRUN_SECONDS
    return next((unit for unit in (1, 1e-3, 1 / info.rate) if last * unit <= room), HTK_UNIT)


def _without_scores(labels: list[list[str]], is_htk: bool) -> list[str]:
    """In HTK, a score may follow a label, and the word may follow the score of its first phone."""
    has_scores = all(len(label) > 1 and _SCORE.fullmatch(label[-1]) for label in labels if label)
    if is_htk and all(len(label) > 1 and _SCORE.fullmatch(label[1]) for label in labels):
        has_words = any(len(label) > 2 for label in labels)
        labels = [label[2:] if has_words else label[:1] for label in labels]
        return [" ".join(f for f in label if not _SCORE.fullmatch(f)) for label in labels]
    is_score = [has_scores or (is_htk and "".join(label[-1:])[:1] == "-") for label in labels]
    return [" ".join(x[:-1] if drop else x) for x, drop in zip(labels, is_score, strict=True)]


def _carried_on(spans: list[Interval]) -> list[Interval]:
    """A phone that starts no word belongs to the word before it."""
    words: list[Interval] = []
    for span in spans:
        if span.text or not words:
            words.append(span)
        else:
            words[-1] = Interval(words[-1].text, words[-1].start, span.end)
    return words
