"""Accounting for every utterance of a batch."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from ivadapt.errors import IvadaptError, UtteranceError

log = logging.getLogger(__name__)

MAX_LOST_SHARE = 0.5


@dataclass
class Tally:
    """What became of a batch's utterances. Workers return tallies, which add up."""

    done: int = 0
    lost: list[tuple[str, str]] = field(default_factory=list)
    warned: list[tuple[str, str]] = field(default_factory=list)
    unadapted: list[tuple[str, str]] = field(default_factory=list)

    def skip(self, key: str, reason: str) -> None:
        self.lost.append((key, reason))

    def warn(self, key: str, remark: str) -> None:
        """Record a remark about an utterance that is still used."""
        self.warned.append((key, remark))

    @contextmanager
    def attempt(self, key: str) -> Iterator[None]:
        """Count the block as done, or as lost if it raises `UtteranceError`."""
        try:
            yield
        except UtteranceError as error:
            self.skip(key, str(error))
        else:
            self.done += 1

    def __iadd__(self, other: "Tally") -> "Tally":
        self.done += other.done
        self.lost += other.lost
        self.warned += other.warned
        self.unadapted += other.unadapted
        return self

    def finish(self, source: str) -> None:
        """Name every loss, and fail if nothing was done or most was lost.

        Call this before the output is closed, so that a failed batch replaces nothing.
        """
        if self.unadapted and len(self.unadapted) >= self.done + len(self.lost):
            raise IvadaptError(
                f"{source}: no utterance has parameters ({self.unadapted[0][1]}); "
                "if they were estimated by speaker, give --utt2spk"
            )
        for key, reason in self.unadapted:
            log.warning("%s: stays unadapted: %s", key, reason)
        for key, remark in self.warned:
            log.warning("%s: %s", key, remark)
        for key, reason in self.lost:
            log.warning("%s: skipped: %s", key, reason)
        total = self.done + len(self.lost)
        if total == 0:
            raise IvadaptError(f"{source}: holds no utterances; check the step that wrote it")
        if len(self.lost) > MAX_LOST_SHARE * total:
            raise IvadaptError(
                f"{source}: {len(self.lost)} of {total} utterances could not be used; "
                "mend the faults named above and run again"
            )
        log.info("%s: %d done, %d skipped", source, self.done, len(self.lost))
