"""The lines of a `segments` file."""

import re
from dataclasses import dataclass

from ivadapt.errors import IvadaptError
from ivadapt.io.files.names import Name, describe
from ivadapt.io.text import read_keyed_lines, split_fields

_SECONDS = re.compile(r"[-+]?([0-9]{1,9}\.?[0-9]*|\.[0-9]+)([eE][-+]?0*[0-9])?")
_NEVER = 1e12  # seconds; the comparison with it also catches NaN


@dataclass(frozen=True)
class Segment:
    """Times are in seconds; an end of -1 is the end of the recording. Channels count from 0."""

    recording: str
    start: float
    end: float
    channel: int | None = None

    @classmethod
    def parse(cls, text: str) -> "Segment":
        """Read what follows the key. The caller adds the file and line to an error."""
        fields = split_fields(text)
        if len(fields) not in (3, 4):
            raise IvadaptError("expected 'utterance recording start end', separated by spaces")
        for field in fields[1:3]:
            if not _SECONDS.fullmatch(field):
                raise IvadaptError(f"{field[:40]!r} is not a time; write seconds, as in 12.5")
        if fields[3:] and not re.fullmatch("[0-9]{1,3}", fields[3]):
            raise IvadaptError(f"{fields[3][:40]!r} is not a channel; write 0 for the first")
        channel = int(fields[3]) if fields[3:] else None
        return cls(fields[0], float(fields[1]), float(fields[2]), channel)

    def fault(self) -> str | None:
        """What makes these times unusable, if anything."""
        if not (0 <= self.start < _NEVER and (self.start < self.end < _NEVER or self.end == -1)):
            return (
                f"the segment runs from {self.start:g} to {self.end:g} s; "
                "the start must be 0 or more, and the end later than it or -1"
            )
        return None

    def format(self) -> str:
        times = [f"{seconds:.7f}".rstrip("0").rstrip(".") for seconds in (self.start, self.end)]
        channel = [] if self.channel is None else [str(self.channel)]
        return " ".join([self.recording, *times, *channel])


def read_segments(name: Name) -> dict[str, Segment]:
    segments = {}
    for number, key, value in read_keyed_lines(name):
        try:
            segments[key] = Segment.parse(value)
        except IvadaptError as error:
            raise IvadaptError(f"{describe(name)}: line {number}: {error}") from None
    return segments
