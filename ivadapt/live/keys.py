"""Collecting a caller's keys into one answer, as far as the grammar lets them go on."""

from typing import NamedTuple

from ivadapt.graph.grammar.matching import Matcher
from ivadapt.live.final import Final

END_KEY = "#"
_MAX_KEYS = 200
_SAME_PRESS_SECONDS = 0.5


class Press(NamedTuple):
    """A key at a time on the stream's clock, heard as a tone or else sent as an event."""

    key: str
    seconds: float
    is_tone: bool


class Keypad:
    """`keys` are those of the open answer, and `last` is when the latest was down, in seconds."""

    def __init__(self) -> None:
        self.keys, self.last = "", 0.0
        self._first = 0.0
        self._matcher: Matcher | None = None
        self._unpaired: list[Press] = []

    def is_repeat(self, press: Press) -> bool:
        """Whether this press has come already by the other way, since some lines send both."""
        oldest = press.seconds - _SAME_PRESS_SECONDS
        self._unpaired = [other for other in self._unpaired if other.seconds >= oldest][-_MAX_KEYS:]
        for other in self._unpaired:
            if other.key == press.key and other.is_tone != press.is_tone:
                self._unpaired.remove(other)
                return True
        self._unpaired.append(press)
        return False

    def hold(self, seconds: float) -> None:
        """The latest tone still sounds at this time."""
        self.last = seconds
        if self._unpaired and self._unpaired[-1].is_tone:
            self._unpaired[-1] = self._unpaired[-1]._replace(seconds=seconds)

    def add(self, press: Press, matcher: Matcher | None) -> list[Final]:
        """Take a key, and give the answer if no other can follow it."""
        if not self.keys:
            self._first, self._matcher = press.seconds, matcher
        self.keys, self.last = self.keys + press.key, press.seconds
        return [] if self._waits() else self.finish()

    def finish(self) -> list[Final]:
        """The answer of the keys so far, if there are any."""
        keys, self.keys, matcher = self.keys, "", self._matcher
        if not keys:
            return []
        start, end = round(self._first, 4), round(self.last, 4)
        if matcher is None:
            return [Final(confidence=1.0, start=start, end=end, keys=keys)]
        if not (parse := matcher.parse_keys(keys)):
            keys = keys.removesuffix(END_KEY) or keys
            parse = matcher.parse_keys(keys)
        if not parse:
            return [Final(rejected=True, start=start, end=end, keys=keys)]
        value, remarks = parse.value, (parse.fault,) if parse.fault else ()
        return [
            Final((), remarks, 1.0, tags=parse.tags, value=value, start=start, end=end, keys=keys)
        ]

    def is_complete(self) -> bool:
        """Whether no further key could make a match."""
        return not (self._matcher and self._matcher.keys_may_continue(self.keys))

    def _waits(self) -> bool:
        """After the last key of a string, one too many may yet come, and must spoil it."""
        matcher, keys = self._matcher, self.keys
        if not (matcher and matcher.takes_keys) or len(keys) >= _MAX_KEYS:
            return False
        return not self.is_complete() or (len(keys) > 1 and not keys.endswith(END_KEY))
