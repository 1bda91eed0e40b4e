"""The HMM of each phone, as in Kaldi's `topo` file and at the head of `final.mdl`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ivadapt.arrays import Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.kaldi.objects import ObjectReader, ObjectWriter

MAX_PHONE = 32_767
MAX_STATES = 256
NO_CLASS = -1


class HmmState(NamedTuple):
    """The pdf-classes of a state's leaving arcs and self-loop; arcs are (destination, prob)."""

    forward_class: int
    loop_class: int
    arcs: tuple[tuple[int, float], ...]


Hmm = tuple[HmmState, ...]
FINAL_STATE = HmmState(NO_CLASS, NO_CLASS, ())


@dataclass(frozen=True)
class Topology:
    """HMMs that start in state 0 and end in their last state, the only one that emits nothing."""

    entries: tuple[Hmm, ...]
    entry_of: Mapping[int, int]

    @cached_property
    def phones(self) -> tuple[int, ...]:
        return tuple(sorted(self.entry_of))

    def entry(self, phone: int) -> Hmm:
        return self.entries[self.entry_of[phone]]

    def num_classes(self, phone: int) -> int:
        return 1 + max(max(state.forward_class, state.loop_class) for state in self.entry(phone))

    @cached_property
    def has_loop_classes(self) -> bool:
        """Whether some self-loop has a pdf-class of its own (Kaldi's "Tuples" form)."""
        return any(state.forward_class != state.loop_class for hmm in self.entries for state in hmm)

    @cached_property
    def classes(self) -> Ints:
        """int32[phone, emitting state, 2]: forward and self-loop pdf-class, -1 where absent."""
        longest = max(map(len, self.entries)) - 1
        table = np.full((self.phones[-1] + 1, longest, 2), NO_CLASS, np.int32)
        for phone in self.phones:
            emitting = self.entry(phone)[:-1]
            table[phone, : len(emitting)] = [state[:2] for state in emitting]
        return table

    @classmethod
    def standard(
        cls, speech_phones: Sequence[int], silence_phones: Sequence[int], speech_states: int = 3
    ) -> "Topology":
        """States in a row for speech; five for silence, the middle three fully joined."""
        speech = [((state, 0.75), (state + 1, 0.25)) for state in range(speech_states)]
        silence = [tuple((first + step, 0.25) for step in range(4)) for first in (0, 1, 1, 1)]
        silence.append(((4, 0.75), (5, 0.25)))
        entries = tuple(
            (*(HmmState(index, index, arcs) for index, arcs in enumerate(hmm)), FINAL_STATE)
            for hmm in (speech, silence)
        )
        return cls(entries, dict.fromkeys(speech_phones, 0) | dict.fromkeys(silence_phones, 1))

    @classmethod
    def read(cls, reader: ObjectReader) -> "Topology":
        reader.expect("<Topology>")
        entries, entry_of = _read_binary(reader) if reader.binary else _read_text(reader)
        reader.expect("</Topology>")
        if not entry_of or not 0 < min(entry_of) <= max(entry_of) <= MAX_PHONE:
            raise reader.error(f"the topology needs phone ids between 1 and {MAX_PHONE}")
        if not set(entry_of.values()) <= set(range(len(entries))):
            raise reader.error("the topology gives a phone an entry that it does not hold")
        for index, hmm in enumerate(entries):
            if fault := _find_fault(hmm):
                raise reader.error(f"topology entry {index + 1} {fault}")
        return cls(tuple(entries), entry_of)

    def write(self, writer: ObjectWriter) -> None:
        writer.token("<Topology>")
        if writer.binary:
            self._write_binary(writer)
        else:
            self._write_text(writer)
        writer.token("</Topology>")
        writer.newline()

    def check_phones(self, phones: Sequence[int], source: str) -> None:
        """Fail unless every phone that `source` uses has an HMM here."""
        if missing := sorted(set(phones) - set(self.entry_of)):
            raise IvadaptError(
                f"{source}: uses phone {missing[0]}, which is not among the {len(self.phones)} "
                "phones of the topology; use the lang directory that the model was trained with"
            )

    def _write_binary(self, writer: ObjectWriter) -> None:
        indices = [self.entry_of.get(phone, -1) for phone in range(self.phones[-1] + 1)]
        writer.int_vector(np.array(self.phones, np.int32))
        writer.int_vector(np.array(indices, np.int32))
        if self.has_loop_classes:
            writer.int(-1)
        writer.int(len(self.entries))
        for hmm in self.entries:
            writer.int(len(hmm))
            for state in hmm:
                writer.int(state.forward_class)
                if self.has_loop_classes:
                    writer.int(state.loop_class)
                writer.int(len(state.arcs))
                for destination, probability in state.arcs:
                    writer.int(destination)
                    writer.real(probability)

    def _write_text(self, writer: ObjectWriter) -> None:
        def line(*tokens: object) -> None:
            for token in tokens:
                writer.token(str(token))
            writer.newline()

        line()
        for index, hmm in enumerate(self.entries):
            line("<TopologyEntry>")
            line("<ForPhones>")
            line(*(phone for phone in self.phones if self.entry_of[phone] == index))
            line("</ForPhones>")
            for number, (forward, loop, arcs) in enumerate(hmm):
                fields: list[object] = []
                if arcs and self.has_loop_classes:
                    fields += ["<ForwardPdfClass>", forward, "<SelfLoopPdfClass>", loop]
                elif arcs:
                    fields += ["<PdfClass>", forward]
                for destination, probability in arcs:
                    fields += ["<Transition>", destination, f"{probability:.7g}"]
                line("<State>", number, *fields, "</State>")
            line("</TopologyEntry>")


def _read_count(reader: ObjectReader, what: str) -> int:
    count = reader.int()
    if not 0 <= count <= MAX_STATES:
        raise reader.error(f"the topology claims {count} {what}; the limit is {MAX_STATES}")
    return count


def _read_binary(reader: ObjectReader) -> tuple[list[Hmm], dict[int, int]]:
    phones, indices = reader.int_vector().tolist(), reader.int_vector().tolist()
    entry_of = {phone: index for phone, index in enumerate(indices) if index != -1}
    if phones != list(entry_of):
        raise reader.error("the topology's two lists of phones disagree")
    count = reader.int()
    has_loop_classes = count == -1
    if has_loop_classes:
        count = reader.int()

    def read_state() -> HmmState:
        forward = reader.int()
        loop = reader.int() if has_loop_classes else forward
        num_arcs = _read_count(reader, "arcs in a state")
        return HmmState(
            forward, loop, tuple((reader.int(), reader.real()) for _ in range(num_arcs))
        )

    entries = [
        tuple(read_state() for _ in range(_read_count(reader, "states"))) for _ in range(count)
    ]
    return entries, entry_of


def _take(reader: ObjectReader, token: str) -> bool:
    """Consume `token` if it comes next."""
    found = reader.peek_token() == token
    if found:
        reader.token()
    return found


def _read_text(reader: ObjectReader) -> tuple[list[Hmm], dict[int, int]]:
    entries: list[Hmm] = []
    entry_of: dict[int, int] = {}
    while _take(reader, "<TopologyEntry>"):
        reader.expect("<ForPhones>")
        while not _take(reader, "</ForPhones>"):
            phone = reader.int()
            if phone in entry_of:
                raise reader.error(f"the topology lists phone {phone} twice")
            entry_of[phone] = len(entries)
        states: list[HmmState] = []
        while _take(reader, "<State>"):
            if reader.int() != len(states):
                raise reader.error("the topology's states must be numbered in order from 0")
            states.append(_read_text_state(reader))
        reader.expect("</TopologyEntry>")
        entries.append(tuple(states))
    return entries, entry_of


def _read_text_state(reader: ObjectReader) -> HmmState:
    forward = loop = NO_CLASS
    if _take(reader, "<PdfClass>"):
        forward = loop = reader.int()
    elif _take(reader, "<ForwardPdfClass>"):
        forward = reader.int()
        reader.expect("<SelfLoopPdfClass>")
        loop = reader.int()
    arcs = []
    while _take(reader, "<Transition>"):
        # Rounded as the binary form is, so that both forms of a topology compare equal.
        with np.errstate(over="ignore"):
            arcs.append((reader.int(), float(np.float32(reader.real()))))
    reader.expect("</State>")
    return HmmState(forward, loop, tuple(arcs))


def _find_fault(hmm: Hmm) -> str | None:
    if not 2 <= len(hmm) <= MAX_STATES or hmm[-1] != FINAL_STATE:
        return f"needs 2 to {MAX_STATES} states, the last without pdf-class or transitions"
    for number, (forward, loop, arcs) in enumerate(hmm[:-1]):
        destinations = [destination for destination, _ in arcs]
        if not (0 <= forward < 2 * MAX_STATES and 0 <= loop < 2 * MAX_STATES):
            return f"needs a pdf-class in state {number}: only the last state may emit nothing"
        if not all(0 <= destination < len(hmm) for destination in destinations):
            return f"has a transition from state {number} to a state that does not exist"
        if len(set(destinations)) < len(arcs) or not set(destinations) - {number}:
            return f"needs a way out of state {number}, and no repeated transition"
        if not all(0 < probability <= 1 for _, probability in arcs):
            return f"has a transition probability outside (0, 1] in state {number}"
    return None
