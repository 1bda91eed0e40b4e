"""Understanding calls of sph2pipe, so that wav.scp lines work without that program."""

import getopt
import os
import re
import shlex
from dataclasses import dataclass, replace
from pathlib import Path

from ivadapt.io import names

# One simple command (quoted text, or nothing special to the shell), then any further pipeline.
_FIRST_COMMAND = re.compile(
    r"""((?:'[^']*'|"[^"`]*"|\\.|[^'"\\|&;<>()`])*+)(?:\|(?!\|)(.+))?""", re.DOTALL
)
_RANGE = re.compile(r"([0-9]{1,12}\.?[0-9]*|\.[0-9]+)?:([0-9]{1,12}\.?[0-9]*|\.[0-9]+)?")


@dataclass(frozen=True)
class SphereCall:
    path: str
    options: tuple[str, ...]
    channel: int | None  # from 0
    start: float
    end: float | None
    in_samples: bool  # the range came from -s, not -t
    downstream: str | None  # the rest of the pipeline, which is given a WAV file

    @property
    def only_converts(self) -> bool:
        """Whether the output has the file's own time axis."""
        return not self.start and self.end is None and not self.downstream

    def located(self, beside: Path | None) -> "SphereCall":
        path = self.path if os.path.exists(self.path) else os.path.expandvars(self.path)
        return replace(self, path=names.locate(path, beside))

    def location(self) -> str:
        command = shlex.join(["sph2pipe", *self.options, self.path])
        return f"{command} | {self.downstream} |" if self.downstream else f"{command} |"


def parse_call(command: str) -> SphereCall | None:
    """None if this is another command, or asks for something that only the real program does."""
    match = _FIRST_COMMAND.fullmatch(command) if "sph2pipe" in command else None
    if not match:
        return None
    try:
        program, *arguments = shlex.split(match[1])
        pairs, paths = getopt.gnu_getopt(arguments, "f:pc:t:s:ua")
    except (ValueError, getopt.GetoptError):
        return None
    flags = dict(pairs)
    span = _RANGE.fullmatch(flags.get("-s", flags.get("-t", ":")))
    if os.path.basename(program) not in ("sph2pipe", "sph2pipe.exe") or len(paths) != 1:
        return None
    if not span or flags.get("-c", "1") not in ("1", "2"):
        return None
    if match[2] and flags.get("-f") not in ("wav", "rif"):
        return None
    return SphereCall(
        paths[0],
        tuple(word for pair in pairs for word in pair if word),
        int(flags["-c"]) - 1 if "-c" in flags else None,
        float(span[1] or 0),
        float(span[2]) if span[2] else None,
        "-s" in flags,
        match[2].strip() if match[2] else None,
    )
