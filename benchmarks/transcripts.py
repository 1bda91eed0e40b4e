"""How much of an adaptation method's gain is lost to the first pass's errors."""

import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import click
from tqdm import tqdm

from ivadapt.adapt.evidence import Evidence, EvidenceBuilder
from ivadapt.arrays import Ints
from ivadapt.evaluate.errors import count_errors
from ivadapt.io.kaldi.kinds import INT_VECTOR, MATRIX
from ivadapt.io.kaldi.tables import TableWriter, read_table
from ivadapt.io.text import normalize_word, read_transcripts
from ivadapt.model.directory import ModelDirectory
from ivadapt.model.systems import Pass
from ivadapt.parallel.threads import hold_blas_to_one_thread
from ivadapt.pipeline.passes import Output, Utterance
from ivadapt.pipeline.pipeline import Pipeline
from ivadapt.recognizer.batch import Batch
from ivadapt.search.lattice import SortedLattice
from ivadapt.search.words import choose_words

FOLDS = 4
Speaker = Mapping[str, Utterance]


def align(work: Path, text: Path, speakers: list[Speaker]) -> dict[str, Ints]:
    with tempfile.TemporaryDirectory() as folder:
        feats, alignments = f"ark:{folder}/feats.ark", f"ark:{folder}/ali.ark"
        with TableWriter(feats, MATRIX) as writer:
            for key, one in (item for speaker in speakers for item in speaker.items()):
                if one.feats is not None:
                    writer.write(key, one.feats)
        arguments = map(str, (work / "lang", work / "exp/tri2", text, feats, alignments))
        subprocess.run([sys.executable, "-m", "ivadapt", "align", *arguments], check=True)
        return dict(read_table(alignments, INT_VECTOR))


def adapt(
    pipeline: Pipeline, method: Pass, speaker: Speaker, alignments: Mapping[str, Ints]
) -> Iterator[tuple[str, str, SortedLattice]]:
    """A row's title, an utterance's key, and its lattice as that row rescores it."""
    step, adapter = method
    first = (Pass(replace(step, cycles=0), adapter),) if adapter.decodes_first else ()
    builder = EvidenceBuilder(adapter.model, pipeline.silence_phones, step.silence_weight)
    decoded = pipeline.run(list(speaker.values()), first, Output.LATTICE)
    heard, guessed, known = {}, {}, {}
    for key, one in zip(speaker, decoded, strict=True):
        if one.decoded and one.feats is not None:
            heard[key] = one.feats, one.decoded.lattice
            posteriors = one.decoded.lattice.posteriors(pipeline.options, step.posterior_scale)
            guessed[key] = builder.build(one.feats, posteriors)
            known[key] = builder.build(one.feats, alignments[key]) if key in alignments else None
            yield "the first pass", key, one.decoded.lattice
    for title, evidence in (("others' first pass", guessed), ("others' transcripts", known)):
        for fold in range(FOLDS):
            own = list(heard)[fold::FOLDS]
            others = [one for key, one in evidence.items() if one and key not in own]
            params = adapter.estimate(Evidence.pool(others)).params if others else adapter.neutral
            for key in own:
                feats, lattice = heard[key]
                yield title, key, lattice.rescored(adapter.apply(params, feats))


@click.command(context_settings={"show_default": True})
@click.option("--set", "name", default="dev", help="The held-out set.")
@click.argument("work", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("system")
def main(name: str, work: Path, system: str) -> None:
    """Adapt the first step of SYSTEM, in a recipe's WORK, to three quarters of each speaker.

    The other quarter is recognised, in turn, so no utterance's own words reach its estimate.
    """
    hold_blas_to_one_thread()
    directory, data = ModelDirectory.read(work / "model"), work / "data" / name
    pipeline, method = Pipeline.of(directory, timed=False), directory.system(system).passes[0]
    speakers: list[Speaker] = []
    for items in Batch.of_data(data).by_speaker():
        pairs = zip(items, pipeline.frames([item.source for item in items]), strict=True)
        speakers.append({item.key: one for item, one in pairs})
    text, alignments = read_transcripts(data / "text"), align(work, data / "text", speakers)
    errors, words = Counter[str](), Counter[str]()
    for speaker in tqdm(speakers, "speakers", disable=None):
        for title, key, lattice in adapt(pipeline, method, speaker, alignments):
            said = pipeline.spell(choose_words(lattice, pipeline.options).tolist())
            errors[title] += count_errors(text[key], list(map(normalize_word, said))).errors
            words[title] += len(text[key])
    for title, count in errors.items():
        click.echo(f"{title:<24}{count:6} errors{100 * count / words[title]:8.2f}%")


if __name__ == "__main__":
    main()
