"""Alignments for the copies that perturb-data made, carried over from their originals."""

import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ivadapt.acoustic.alignment import check_alignment, convert_alignment
from ivadapt.acoustic.model import AcousticModel
from ivadapt.acoustic.transitions import TransitionModel
from ivadapt.acoustic.tree import ContextTree
from ivadapt.arrays import Ints
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.features.distortion.calls import ORIGINALS
from ivadapt.features.front_end import FrontEnd
from ivadapt.features.perturb import Placement, read_placements
from ivadapt.io.files.directories import atomic_directory
from ivadapt.io.kaldi.kinds import INT_VECTOR
from ivadapt.io.kaldi.tables import TableWriter, index_table, read_entry
from ivadapt.io.text import read_keyed
from ivadapt.tally import Tally
from ivadapt.train.experiment import ALIGNMENTS


class Retimer(NamedTuple):
    """`pause` has the transition-ids, one a state, that lead through the silence phone."""

    transitions: TransitionModel
    tree: ContextTree
    pause: Ints

    @classmethod
    def of(cls, transitions: TransitionModel, tree: ContextTree, silence: int) -> "Retimer":
        """The way through takes each state's shortest step forward."""
        hmm, state, ids = transitions.topology.entry(silence), 0, []
        own = (transitions.phones == silence) & ~transitions.is_self_loop
        while state < len(hmm) - 1:
            target, arc = min((to, n) for n, (to, _) in enumerate(hmm[state].arcs) if to > state)
            found = own & (transitions.hmm_states == state) & (transitions.arc_indices == arc)
            ids.append(found.argmax())
            state = target
        return cls(transitions, tree, np.array(ids, np.int32))

    def retimed(self, alignment: Ints, placement: Placement) -> Ints:
        """The same states, stretched to the copy's speed, with silence over its pauses.

        A state is its leaving transition, then its self-loops, as our aligner writes it.
        """
        transitions, pause = self.transitions, self.pause
        places = np.flatnonzero(~transitions.is_self_loop[alignment])
        moves, total = alignment[places], sum(placement)
        starts = placement.before + places * placement.during / len(alignment)
        spread = np.arange(len(pause)) / len(pause)
        if placement.before >= len(pause):
            moves, starts = np.append(pause, moves), np.append(spread * placement.before, starts)
        if placement.after >= len(pause):
            later = total - placement.after + spread * placement.after
            moves, starts = np.append(moves, pause), np.append(starts, later)
        if total < len(moves):
            raise UtteranceError("at its speed it has fewer frames than states")
        # Each state keeps a frame, and shares out the spare ones.
        spare = np.round(np.append(0, starts[1:])).astype(np.int64) - np.arange(len(moves))
        starts = np.maximum.accumulate(spare).clip(0, total - len(moves)) + np.arange(len(moves))
        retimed = np.repeat(transitions.self_loops[moves], np.diff(starts, append=total))
        retimed[starts] = moves
        if not retimed.all():
            raise UtteranceError("a state without a self-loop cannot be stretched")
        # The first and last phones may have a new neighbour, and so other pdfs.
        return convert_alignment(retimed, transitions, transitions, self.tree)


def align_copies(data_dir: Path, silence: int, source: Path, exp_dir: Path) -> None:
    """Write the experiment `source` again, with an alignment for every key of `data_dir`."""
    if not (data_dir / ORIGINALS).is_file():
        raise IvadaptError(f"{data_dir}: has no {ORIGINALS}; name the output of perturb-data")
    originals, placements = read_keyed(data_dir / ORIGINALS), read_placements(data_dir)
    model, tally = AcousticModel.read(source / "final.mdl"), Tally()
    retimer = Retimer.of(model.transitions, ContextTree.read(source / "tree"), silence)
    with (
        index_table(f"ark:{source / ALIGNMENTS}", INT_VECTOR) as entries,
        atomic_directory(exp_dir, owned=["final.mat", "phones.txt"]) as folder,
        TableWriter(f"ark:{folder / ALIGNMENTS}", INT_VECTOR) as writer,
    ):
        aligned = {entry.key: entry for entry in entries}
        for key, original in originals.items():
            with tally.attempt(key):
                if original not in aligned:
                    raise UtteranceError(f"{original} is not in {source / ALIGNMENTS}")
                alignment = read_entry(aligned[original], INT_VECTOR)
                check_alignment(model, alignment, f"{source / ALIGNMENTS}: {original}")
                if key in placements:
                    alignment = retimer.retimed(alignment, placements[key])
                writer.write(key, alignment)
        tally.finish(str(data_dir))
        FrontEnd.read(source).write(folder)
        for name in ("final.mdl", "tree", "phones.txt"):
            if (source / name).is_file():
                shutil.copyfile(source / name, folder / name)
