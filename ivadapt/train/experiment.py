"""The inputs of a training stage, and the experiment directory that it leaves."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ivadapt.acoustic.tree import ContextTree
from ivadapt.errors import IvadaptError
from ivadapt.features.distortion.calls import ORIGINALS
from ivadapt.features.front_end import FrontEnd
from ivadapt.graph.lang import Lang
from ivadapt.graph.trained_phones import check_phones
from ivadapt.graph.unknown_words import report_unknown_words
from ivadapt.io.checkpoint import resumable_folder
from ivadapt.io.curves import write_curve
from ivadapt.io.files.directories import atomic_directory
from ivadapt.io.kaldi.kinds import INT_VECTOR, MATRIX
from ivadapt.io.kaldi.tables import TableWriter, index_table
from ivadapt.io.text import read_keyed, read_transcripts
from ivadapt.parallel.workers import Workers
from ivadapt.tally import Tally
from ivadapt.train.shards import TrainingSet, TrainingUtterance, stage
from ivadapt.train.viterbi import TrainingState, final_alignments

ALIGNMENTS = "ali.ark"


@dataclass(frozen=True)
class Inputs:
    """`data_dir` holds `text`, and `utt2spk` for CMVN by speaker; the features are raw."""

    data_dir: Path
    lang: Lang
    feats_rspec: str


@dataclass(frozen=True)
class Experiment:
    """A stage under way: its staged data, its scratch folder and its unfinished output."""

    data: TrainingSet
    scratch: Path
    output: Path
    workers: Workers
    copies: float  # of each utterance, on average: 1 unless the data is perturbed

    def finish(self, state: TrainingState, tree: ContextTree, front_end: FrontEnd) -> None:
        """Write the model as Kaldi would, with its alignments of the training set."""
        if front_end.transform is not None:
            transform = (state.rotation @ front_end.transform).astype(np.float32)
            front_end = replace(front_end, transform=transform)
        front_end.write(self.output)
        tree.write(self.output / "tree")
        state.model.write(self.output / "final.mdl")
        write_curve(self.output / "training.curve.tsv", state.curve_rows())
        tally = Tally()
        with TableWriter(f"ark:{self.output / ALIGNMENTS}", INT_VECTOR) as writer:
            work = final_alignments, state, self.data.shards
            for alignments in self.workers.map_tallied(*work, tally, "aligning"):
                for key, alignment in alignments.items():
                    writer.write(key, alignment)
            tally.finish("the final alignment")


@contextmanager
def open_experiment(
    inputs: Inputs, front_end: FrontEnd, exp_dir: Path, workers: Workers, source: Path | None = None
) -> Iterator[Experiment]:
    """Stage the data, with the alignments of the experiment `source` if there is one."""
    if source is not None:
        check_phones(source, inputs.lang)
    transcripts = read_transcripts(inputs.data_dir / "text")
    spoken = (word for words in transcripts.values() for word in words)
    report_unknown_words(spoken, inputs.lang.vocabulary, str(inputs.data_dir / "text"))
    by_speaker = front_end.pipeline.cmvn == "speaker"
    speakers = read_keyed(inputs.data_dir / "utt2spk") if by_speaker else {}
    copies = inputs.data_dir / ORIGINALS
    originals = read_keyed(copies) if copies.is_file() else {}
    with ExitStack() as stack:
        output = stack.enter_context(atomic_directory(exp_dir, owned=["final.mat"]))
        inputs.lang.phones.write(output / "phones.txt")
        scratch = stack.enter_context(resumable_folder(exp_dir))
        entries = stack.enter_context(index_table(inputs.feats_rspec, MATRIX, scratch))
        alignments = {}
        if source is not None:
            table = index_table(_alignments_of(source), INT_VECTOR, scratch)
            alignments = {entry.key: entry for entry in stack.enter_context(table)}
        tally, utterances = Tally(), []
        for entry in entries:
            key = entry.key
            if key not in transcripts:
                tally.skip(key, f"it has no line in {inputs.data_dir / 'text'}")
            elif by_speaker and key not in speakers:
                tally.skip(key, f"it has no line in {inputs.data_dir / 'utt2spk'}")
            else:
                alignment = alignments.get(key) or alignments.get(originals.get(key, key))
                parts = transcripts[key], speakers.get(key), alignment
                utterances.append(TrainingUtterance(entry, *parts))
        data = stage(
            utterances, inputs.lang, front_end, scratch, workers, tally, inputs.feats_rspec
        )
        distinct = {originals.get(entry.key, entry.key) for entry in entries}
        yield Experiment(data, scratch, output, workers, len(entries) / len(distinct))


def _alignments_of(exp_dir: Path) -> str:
    if not (exp_dir / ALIGNMENTS).is_file():
        raise IvadaptError(
            f"{exp_dir}: has no {ALIGNMENTS}; name the output of train-mono or train-tri, "
            "or write the file with `ivadapt align`"
        )
    return f"ark:{exp_dir / ALIGNMENTS}"
