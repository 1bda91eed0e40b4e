"""Weighted transducers, such as HCLG.fst, as flat arrays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ivadapt.io.files.names import Name
from ivadapt.io.files.outputs import open_output
from ivadapt.io.files.scanner import Scanner
from ivadapt.io.kaldi import openfst
from ivadapt.io.kaldi.matrices import read_array
from ivadapt.io.kaldi.objects import open_scanner

_CONST_ALIGNMENT = 16


@dataclass(frozen=True, eq=False)
class Fst:
    """State s owns arcs offsets[s]:offsets[s + 1]. Weights are costs; label 0 is epsilon."""

    start: int  # -1 if the FST is empty
    finals: NDArray[np.float32]  # [S], inf if not final
    offsets: NDArray[np.int64]  # [S + 1]
    ilabels: NDArray[np.int32]
    olabels: NDArray[np.int32]
    weights: NDArray[np.float32]
    targets: NDArray[np.int32]

    @property
    def num_states(self) -> int:
        return len(self.finals)

    @property
    def num_arcs(self) -> int:
        return len(self.targets)

    @property
    def sources(self) -> NDArray[np.int32]:
        return np.repeat(np.arange(self.num_states, dtype=np.int32), np.diff(self.offsets))

    @classmethod
    def from_arcs(
        cls,
        start: int,
        finals: ArrayLike,
        sources: ArrayLike,
        ilabels: ArrayLike,
        olabels: ArrayLike,
        weights: ArrayLike,
        targets: ArrayLike,
    ) -> "Fst":
        """Build from arcs in any order. Each state's arcs keep their order."""
        final_costs, states = np.array(finals, np.float32), np.asarray(sources, np.int64)
        order = np.argsort(states, kind="stable")
        return cls(
            int(start),
            final_costs,
            _offsets(np.bincount(states, minlength=len(final_costs))),
            np.asarray(ilabels, np.int32)[order],
            np.asarray(olabels, np.int32)[order],
            np.asarray(weights, np.float32)[order],
            np.asarray(targets, np.int32)[order],
        )


def _offsets(counts: ArrayLike) -> NDArray[np.int64]:
    return np.concatenate([np.zeros(1, np.int64), np.cumsum(counts, dtype=np.int64)])


def _read_vector(scanner: Scanner, header: openfst.Header) -> Fst:
    body = openfst.read_vector_body(scanner, header.num_states, floats=1, strings=False)
    ilabels, olabels, weights, targets = (body.words[i:][body.arc_starts] for i in range(4))
    finals, offsets = body.floats(body.state_starts), _offsets(body.arc_counts)
    return Fst(header.start, finals, offsets, ilabels, olabels, weights.view(np.float32), targets)


def _read_const(scanner: Scanner, header: openfst.Header) -> Fst:
    scanner.skip(-header.size % _CONST_ALIGNMENT if header.aligned else 0)
    states = read_array(scanner, "<i4", 5 * header.num_states).reshape(-1, 5)
    scanner.skip(-states.nbytes % _CONST_ALIGNMENT if header.aligned else 0)
    arcs = read_array(scanner, "<i4", 4 * header.num_arcs).reshape(-1, 4)
    offsets = _offsets(states[:, 2].view(np.uint32))
    if offsets[-1] != len(arcs) or (offsets[:-1] != states[:, 1]).any():
        raise scanner.error("the states' arc counts do not add up; the file is damaged")
    ilabels, olabels, weights, targets = (arcs[:, i].copy() for i in range(4))
    finals = states[:, 0].copy().view(np.float32)
    return Fst(header.start, finals, offsets, ilabels, olabels, weights.view(np.float32), targets)


def read_fst(name: Name) -> Fst:
    """Read a `vector` or `const` FST with standard arcs, checking every index."""
    with open_scanner(name) as scanner:
        header = openfst.read_header(scanner)
        if header.arc_type != "standard" or header.fst_type not in ("vector", "const"):
            raise scanner.error(
                f"is a {header.fst_type!r} FST with {header.arc_type!r} arcs; "
                "convert it to a vector or const FST with standard arcs"
            )
        fst = (_read_vector if header.fst_type == "vector" else _read_const)(scanner, header)
        labels, costs = (fst.ilabels, fst.olabels), (fst.weights, fst.finals)
        openfst.check_arcs(scanner, fst.num_states, fst.targets, labels, costs)
        if fst.start < 0 and fst.num_states:
            raise scanner.error("the FST has no start state; check the step that wrote it")
    return fst


def write_fst(name: Name, fst: Fst) -> None:
    """Write a `vector` FST, which Kaldi and OpenFst read."""
    arcs = (fst.ilabels, fst.olabels, np.asarray(fst.weights, np.float32), fst.targets)
    with open_output(name) as stream:
        openfst.write_vector_fst(
            stream, "standard", fst.start, fst.finals[:, None], fst.sources, arcs
        )
