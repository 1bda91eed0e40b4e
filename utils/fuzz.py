#!/usr/bin/env python3
"""Feed damaged files to every reader. The only acceptable failure is an IvadaptError.

    utils/fuzz.py [--examples N] [--seed N] [TARGET...]

A failure is shrunk, saved as fuzz-TARGET.bin in the current folder, and fails the run.
"""

import argparse
import io
import logging
import os
import resource
import signal
import struct
import sys
import tempfile
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from hypothesis import HealthCheck, given, seed, settings, strategies

from ivadapt.acoustic.model import AcousticModel
from ivadapt.acoustic.tree import ContextTree
from ivadapt.errors import IvadaptError
from ivadapt.features.registry import feature_options
from ivadapt.graph.arpa import read_arpa
from ivadapt.graph.grammar.matching import Matcher
from ivadapt.graph.grammar.reading import read_grammar
from ivadapt.graph.grammar.word_fst import word_fst
from ivadapt.graph.lexicon import read_lexicon
from ivadapt.io.audio.locations import audio_info
from ivadapt.io.audio.sources import AudioSource, audio_sources, load_audio
from ivadapt.io.bundle import read_bundle, write_bundle
from ivadapt.io.curves import read_curve
from ivadapt.io.data.directory import DataDir
from ivadapt.io.data.validation import validate
from ivadapt.io.kaldi import kinds, tables
from ivadapt.io.kaldi.fst import Fst, read_fst, write_fst
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.io.kaldi.tables import copy_table
from ivadapt.io.settings import read_settings

Target = tuple[Callable[[Path], object], list[bytes]]  # a reader, and sound files to damage

MEMORY_CAP_BYTES = 3 << 30
SECONDS_PER_INPUT = 20
DAMAGED_BYTES = 600  # past this, a sample holds only audio

TABLES = [
    b"a  [\n 1 2\n 3 4 ]\nb  [ 0.5 1 ]\n",
    b"a 1 2 3\nb \n",
    b"a [ 1 0.5 2 0.5 ] [ ] [ 3 1 ] \nb [ 4 1 ] \n",
    b"a \n0 1 5 1.5,2,3_4\n1 2 0\n2 0,1,7\n\nb \n0 1 3 5 1,2\n1\n\n",
]
MODEL = (
    b"""<TransitionModel> <Topology> <TopologyEntry> <ForPhones> 1 2 </ForPhones>
<State> 0 <PdfClass> 0 <Transition> 0 0.5 <Transition> 1 0.5 </State> <State> 1 </State>
</TopologyEntry> </Topology> <Triples> 2 1 0 0 2 0 1 </Triples>
<LogProbs> [ 0 -0.7 -0.7 -0.7 -0.7 ] </LogProbs> </TransitionModel> <DIMENSION> 2 <NUMPDFS> 2
"""
    + 2 * (b"<DiagGMM> <WEIGHTS> [ 1 ] <MEANS_INVVARS> [\n 1 2 ] <INV_VARS> [\n 1 1 ] </DiagGMM>\n")
)
TREE = b"ContextDependency 3 1 ToPdf TE 1 3 ( NULL CE 0 SE 0 [ 1 2 ] { CE 1 CE 2 } ) "
ARPA = b"""\\data\\\nngram 1=3\nngram 2=2\n\n\\1-grams:\n-99 <s> -0.3\n-0.3 </s>\n-0.3 a -0.2\n
\\2-grams:\n-0.1 <s> a\n-0.2 a </s>\n\n\\end\\\n"""
JSGF = """#JSGF V1.0 UTF-8 en; grammar a; // é
public <b> = /2/ [x] <c>+ {t} | /0.5/ ("y z" | <NULL>)* <b>; /* c */
<c> = é <VOID> | <GARBAGE> w;"""
SRGS = """<?xml version="1.0" encoding="UTF-8"?><grammar root="a" mode="voice"><rule id="a"><one-of>
<item weight="2" repeat="0-3" repeat-prob=".5">x <tag>t</tag></item><item><ruleref uri="#b"/></item>
</one-of></rule><rule id="b"><token>é y</token><ruleref special="GARBAGE"/></rule></grammar>"""
DATA = {
    "wav.scp": b"r a.wav\ns sph2pipe -f wav -c 1 -t 0:0.01 a.wav |\n",
    "segments": b"u r 0 0.02\nv s 0.001 -1 0\n",
    "text": "u yes é\nv\n".encode(),
    "utt2spk": b"u a\nv b\n",
    "spk2utt": b"a u\nb v\n",
}

EXTREMES = [0, 1, -1, 255, 65536, 1 << 24, 1 << 30, 2**31 - 1, -(2**31), 0x7FC00000, 0x7F800000]
SNIPPETS = [struct.pack("<i", number) for number in EXTREMES] + [
    text.encode()
    for text in (
        *(" ", "\n", "\r", "\0", "[", "]", ":", ",", "-", "|", "'", "&a ", "*a", "\xa0", "\u200e"),
        *("<", ">", "(", ")", "{", "/", '"', ";", "&a;", "<b>", "<item>", "#"),
        *("nan", "inf", "1e999", "1e38", "0", "-1", "2147483647", "99999999999999999999", "১"),
    )
]
EDITS = strategies.lists(
    strategies.tuples(
        strategies.integers(0, DAMAGED_BYTES),
        strategies.sampled_from([None, None, 0, 1, 4, 10**6]),
        strategies.sampled_from(SNIPPETS) | strategies.binary(max_size=4),
    ),
    min_size=1,
    max_size=3,
)


def written(write: Callable[[Path], object]) -> bytes:
    write(Path("seed"))
    return Path("seed").read_bytes()


def rewritten(text: bytes, convert: Callable[[Path, Path], object]) -> bytes:
    Path("text").write_bytes(text)
    return written(lambda path: convert(Path("text"), path))


def sound(form: str, subtype: str) -> bytes:
    data = io.BytesIO()
    soundfile.write(data, np.sin(np.arange(400.0)).reshape(-1, 2) / 2, 8000, subtype, format=form)
    return data.getvalue()


def read_archive(path: Path) -> None:
    for kind in kinds.KINDS:
        with suppress(IvadaptError), tables.TableLookup[Any](f"ark:{path}", kind) as table:
            for key in table.keys():  # noqa: SIM118
                table[key]
    copy_table(f"ark:{path}", f"ark,t:{os.devnull}")


def read_audio(path: Path) -> None:
    for span in ((0, -1), (0.005, 0.01)):
        with suppress(IvadaptError):
            assert np.isfinite(load_audio(AudioSource(str(path), *span)).samples).all()
    audio_info(path)


def compile_grammar(path: Path) -> None:
    automaton = read_grammar(path)
    Matcher(automaton).parse(word_fst(automaton).words)


def data_target(name: str) -> Target:
    def read(path: Path) -> None:
        for other, content in (DATA | {name: path.read_bytes()}).items():
            Path("data", other).write_bytes(content)
        validate(Path("data"))
        for source in DataDir.read("data").sources().values():
            load_audio(source)

    return read, [DATA[name]]


def make_targets() -> dict[str, Target]:
    Path("data").mkdir()
    Path("a.wav").write_bytes(wav := sound("WAV", "PCM_16"))
    Path("a.ark").write_bytes(TABLES[0])

    def binary(text: bytes, method: int | None = None) -> bytes:
        return rewritten(text, lambda a, b: copy_table(f"ark:{a}", f"ark:{b}", None, method))

    archives = [*TABLES, *map(binary, TABLES), *(binary(TABLES[0], method) for method in (2, 3, 5))]
    fst = Fst.from_arcs(0, [np.inf, 0], [0, 0, 1], [1, 2, 0], [0, 1, 0], [0, 1, 2], [0, 1, 0])
    arrays: dict[str, Any] = {"a": np.ones((2, 1, 2)), "b": 3, "c": np.ones((1, 2))}
    tree = TREE + b"EndContextDependency "
    forms = [("WAV", "FLOAT"), ("WAVEX", "PCM_24"), ("FLAC", "PCM_16"), ("NIST", "ULAW")]
    return {
        "archive": (read_archive, archives),
        "scp": (lambda p: copy_table(f"scp:{p}", "ark:out"), [b"a a.ark:2[0:1,:]\nb a.ark:2\n"]),
        "fst": (read_fst, [written(lambda path: write_fst(path, fst))]),
        "bundle": (read_bundle, [written(lambda path: write_bundle(path, "k", 1, "f", arrays))]),
        "model": (
            AcousticModel.read,
            [MODEL, rewritten(MODEL, lambda a, b: AcousticModel.read(a).write(b))],
        ),
        "tree": (
            ContextTree.read,
            [tree, rewritten(tree, lambda a, b: ContextTree.read(a).write(b))],
        ),
        "arpa": (read_arpa, [ARPA]),
        "lexicon": (read_lexicon, ["yes Y EH S\nyes(2) Y AH\né\tE\n".encode()]),
        "jsgf": (compile_grammar, [JSGF.encode()]),
        "srgs": (compile_grammar, [SRGS.encode(), SRGS.encode("utf-16")]),
        "phrases": (compile_grammar, ["# a\nred rice {r}\né, [unk]\n".encode()]),
        "symbols": (SymbolTable.read, [b"<eps> 0\na 1\n", "<eps> 0\né 1\n".encode("utf-16")]),
        "curve": (read_curve, [b"# ivadapt curve 1\niteration\tloss\n1\t2.5\n"]),
        "settings": (
            lambda path: feature_options(read_settings(path), str(path)),
            [b"num-ceps: 12\ntype: 'plp'\ndither: &a 0.5\n", b"--num-ceps=12 # a\n--use-energy\n"],
        ),
        "audio": (read_audio, [wav, *(sound(*form) for form in forms)]),
        "wav-archive": (lambda path: audio_sources(f"ark,p:{path}"), [b"a " + wav]),
        **{name: data_target(name) for name in DATA},
    }


def damage(data: bytes, edits: list[tuple[int, int | None, bytes]]) -> bytes:
    """Each edit puts a snippet in place of some bytes; None means as many as it has."""
    for place, removed, snippet in edits:
        start = place % (len(data) + 1)
        data = (
            data[:start] + snippet + data[start + (len(snippet) if removed is None else removed) :]
        )
    return data


def survives(target: Target, examples: int, random_seed: int) -> bool:
    read, samples = target

    @seed(random_seed)
    @settings(
        max_examples=examples,
        deadline=None,
        database=None,
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    @given(strategies.sampled_from(samples), EDITS)
    def attempt(sample: bytes, edits: list[tuple[int, int | None, bytes]]) -> None:
        Path("input").write_bytes(damage(sample, edits))
        signal.alarm(SECONDS_PER_INPUT)
        try:
            with suppress(IvadaptError), warnings.catch_warnings():
                warnings.simplefilter("error", RuntimeWarning)
                read(Path("input"))
        finally:
            signal.alarm(0)

    for sample in samples:  # damage means nothing unless the sample itself is accepted
        Path("input").write_bytes(sample)
        read(Path("input"))
    try:
        attempt()
    except Exception:
        traceback.print_exc(limit=-4)
        return False
    return True


def give_up(*_: object) -> None:
    raise RuntimeError(f"no answer in {SECONDS_PER_INPUT} s")


def main() -> int:
    parser = argparse.ArgumentParser(description="Feed damaged files to every reader.")
    parser.add_argument("--examples", type=int, default=2000, help="inputs for each target")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("targets", nargs="*", help="all of them by default")
    arguments = parser.parse_args()
    os.environ["IVADAPT_NO_PIPES"] = "1"  # a damaged line must never become a command
    logging.disable()
    signal.signal(signal.SIGALRM, give_up)
    with suppress(ValueError):  # macOS has no such cap
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP_BYTES, MEMORY_CAP_BYTES))
    home, failures = Path.cwd(), 0
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        targets = make_targets()
        if unknown := set(arguments.targets) - targets.keys():
            parser.error(f"unknown target {min(unknown)}; choose from {', '.join(targets)}")
        for name in arguments.targets or targets:
            passed = survives(targets[name], arguments.examples, arguments.seed)
            print(f"{name}: {'ok' if passed else 'FAILED'}", flush=True)
            if not passed:
                failures += 1
                (home / f"fuzz-{name}.bin").write_bytes(Path("input").read_bytes())
    return min(failures, 1)


if __name__ == "__main__":
    sys.exit(main())
