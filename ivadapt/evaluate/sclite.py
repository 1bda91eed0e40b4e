"""Scoring of a CTM against an STM by NIST's SCTK, as in the Hub5 evaluations."""

import os
import re
import shutil
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.evaluate.errors import Column, Edit, ErrorCounts
from ivadapt.evaluate.nist_files import (
    CtmWord,
    ReferenceSegment,
    hub5_words,
    read_ctm,
    read_glm,
    read_stm,
)
from ivadapt.evaluate.scores import ScoredSet, ScoredUtterance

# The tools see only names of our making: they pass file names to a shell, and change the
# case and the order of recordings and speakers.
_STM_HEADER = ';; LABEL "O" "All" "All segments"\n'
_HUBSCR = "-V -l english -h hub5 -g rules.glm -r ref.stm hyp.ctm"
_SCLITE = "-r ref.stm stm -h hyp.ctm ctm -F -D -e utf-8 -o sgml"
_PATH = re.compile(r'<PATH id="\(u(\d+)-\d+\)"[^\n]*\n(.*?)</PATH>', re.DOTALL)
_STEP = re.compile(r'([CSDI]),(?:"(\S*?)")?,(?:"(\S*?)")?(?:,[-+.\d]*)?(?::(?=[CSDI],)|$)')


def find_tools() -> Path | None:
    """The folder of SCTK's programs: behind Debian's `sctk` wrapper, or else on PATH."""
    if wrapper := shutil.which("sctk"):
        answer = subprocess.run([wrapper, "path"], capture_output=True, text=True, check=False)
        if answer.returncode == 0 and (Path(answer.stdout.strip()) / "sclite").is_file():
            return Path(answer.stdout.strip())
    sclite = shutil.which("sclite")
    return Path(sclite).resolve().parent if sclite else None


def score_ctm(stm: str | Path, ctm: str | Path, glm: str | Path | None = None) -> ScoredSet:
    """Score with optional words and fragments forgiven; with `glm`, under Hub5's whole rules.

    Each scored segment of the STM is an utterance, keyed `file-channel_start-end`.
    """
    segments = sorted(read_stm(stm))
    words = hub5_words(read_ctm(ctm)) if glm else read_ctm(ctm)
    sides = {side: n for n, side in enumerate(dict.fromkeys(map(_side, segments)))}
    if stray := next((word for word in words if _side(word) not in sides), None):
        raise IvadaptError(
            f"{ctm}: has words for {stray.file} channel {stray.channel}, which {stm} lacks; "
            "both must name recordings by file and channel, as reco2file_and_channel does"
        )
    with tempfile.TemporaryDirectory(prefix="ivadapt-sclite-") as scratch:
        folder = Path(scratch)
        (folder / "ref.stm").write_text(_stm_text(segments, sides), "utf-8")
        (folder / "hyp.ctm").write_text(_ctm_text(words, sides), "utf-8")
        sgml = _run_tools(folder, glm, f"{ctm} against {stm}")

    utterances: dict[str, ScoredUtterance] = {}
    for index, body in sorted((int(index), body) for index, body in _PATH.findall(sgml)):
        segment = segments[index]
        times = f"{round(segment.start * 100):06d}-{round(segment.end * 100):06d}"
        key = f"{segment.file}-{segment.channel}_{times}"
        utterances[f"{key}-{index}" if key in utterances else key] = _scored(segment, body)
    if not utterances:
        raise IvadaptError(f"{stm}: sclite scored none of its segments; are all marked as ignored?")
    return ScoredSet(utterances)


def _side(item: ReferenceSegment | CtmWord) -> tuple[str, str]:
    return item.file.lower(), item.channel.lower()


def _stm_text(segments: list[ReferenceSegment], sides: dict[tuple[str, str], int]) -> str:
    """An STM in which each segment has a speaker of its own, so that sclite's output names it."""
    order = sorted(enumerate(segments), key=lambda item: (sides[_side(item[1])], item[1].start))
    return _STM_HEADER + "".join(
        f"f{sides[_side(s)]:07d} A u{index:07d} {s.start:.3f} {s.end:.3f} <O> {' '.join(s.words)}\n"
        for index, s in order
    )


def _ctm_text(words: list[CtmWord], sides: dict[tuple[str, str], int]) -> str:
    order = sorted(words, key=lambda word: (sides[_side(word)], word.start))
    return "".join(
        f"f{sides[_side(w)]:07d} A {w.start:.3f} {w.duration:.3f} {w.word}\n" for w in order
    )


def _run_tools(folder: Path, glm: str | Path | None, task: str) -> str:
    """Score the two files in `folder`, and return sclite's alignments."""
    tools = find_tools()
    if tools is None:
        raise IvadaptError(
            f"scoring {task} needs NIST's SCTK; install it (Debian: apt install sctk), "
            "or put its programs on PATH"
        )
    if glm:
        (folder / "rules.glm").write_text(read_glm(glm), "utf-8")
        command = [str(tools / "hubscr.pl"), "-p", str(tools), *_HUBSCR.split()]
        output, task = folder / "hyp.ctm.filt.sgml", f"{task} under {glm}"
    else:
        command, output = [str(tools / "sclite"), *_SCLITE.split()], folder / "hyp.ctm.sgml"
    path = f"{tools}{os.pathsep}{os.environ.get('PATH', os.defpath)}"
    run = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | {"PATH": path, "LC_ALL": "C"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        check=False,
    )
    if run.returncode or not output.is_file():
        complaint = " ".join((run.stderr or run.stdout).decode(errors="replace").split())[:400]
        raise IvadaptError(f"NIST's tools could not score {task}; they said: {complaint}")
    return output.read_text("utf-8", "replace")


def _scored(segment: ReferenceSegment, body: str) -> ScoredUtterance:
    steps = [Column(Edit(edit), ref, hyp) for edit, ref, hyp in _STEP.findall(body.strip())]
    edits = Counter(step.edit for step in steps)
    inserted = edits[Edit.INSERTION]
    return ScoredUtterance(
        ref=[step.ref for step in steps if step.ref],
        hyp=[step.hyp for step in steps if step.hyp],
        counts=ErrorCounts(
            len(steps) - inserted, inserted, edits[Edit.DELETION], edits[Edit.SUBSTITUTION]
        ),
        speaker=segment.speaker,
        seconds=segment.end - segment.start,
        given_steps=steps,
    )
