"""The stages from stored features to a model directory, as `train` runs them.

Each stage leaves its output whole or not at all, so one whose output exists is not run again.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.batch import EvidenceTables
from ivadapt.adapt.cluster.training import build_cluster_dictionary
from ivadapt.adapt.cmllr.basis_training import train_fmllr_bases
from ivadapt.adapt.ivector.training import train_extractor
from ivadapt.adapt.options import SilenceOptions
from ivadapt.builder.feature_store import FeatureStore, Transcripts
from ivadapt.builder.settings import Settings
from ivadapt.features.batch import TableTransform, transform_features
from ivadapt.features.front_end import FrontEnd
from ivadapt.graph.arpa import write_arpa
from ivadapt.graph.lang import Lang
from ivadapt.graph.make_graph import make_graph
from ivadapt.graph.train_lm import train_lm
from ivadapt.io.text import read_keyed
from ivadapt.model.assemble import SystemFiles, assemble_model
from ivadapt.model.systems import UNADAPTED, parse_systems
from ivadapt.parallel.workers import Workers
from ivadapt.train.copy_alignments import align_copies
from ivadapt.train.experiment import ALIGNMENTS, Inputs
from ivadapt.train.stages import train_mono, train_tri

# Each simulated call is a speaker, and grouping them takes memory by the square of their number.
_CLUSTERED_SPEAKERS = 400


@dataclass(frozen=True, eq=False)
class Stages:
    """`texts` has the words of every recording, and `arpa` is a language model that was given."""

    store: FeatureStore
    texts: Transcripts
    lang: Lang
    arpa: Path | None
    settings: Settings
    workers: Workers

    def align(self, keys: Collection[str], folder: Path) -> Path:
        """Train first models on the recordings, and align them and their copies.

        Returns the experiment directory that holds the alignments.
        """
        mono, tri, aligned = folder / "mono", folder / "tri1", folder / "aligned"
        originals = self._inputs(keys, folder / "originals")
        if not mono.is_dir():
            front_end = self.store.for_flat_start(self.settings.pipeline)
            train_mono(originals, front_end, mono, self.settings.mono, self.workers)
        if not tri.is_dir():
            train_tri(originals, mono, tri, self.settings.first, self.workers)
        if not aligned.is_dir():
            copies = self._inputs(self.store.with_copies(keys), folder / "copies")
            align_copies(copies.data_dir, self.lang.optional_silence, tri, aligned)
        return aligned

    def train(self, keys: Collection[str], aligned: Path, folder: Path, final: bool) -> None:
        """Write `folder`/model, for the stored frames, from the recordings and their copies.

        To save time, the adapters get half of the copies, as does a model that is not `final`.
        """
        tri, graph, model = folder / "tri2", folder / "graph", folder / "model"
        if model.is_dir():
            return
        half = max(self.settings.perturb.copies // 2, 1)
        fewer = self._inputs(self.store.with_copies(keys, half), folder / "data")
        if not tri.is_dir():
            inputs = self._inputs(self.store.with_copies(keys), folder / "all") if final else fewer
            train_tri(inputs, aligned, tri, self.settings.second, self.workers)
        if not graph.is_dir():
            arpa = self.arpa or self._train_lm(keys, folder)
            make_graph(self.lang.directory, arpa, tri, graph, self.settings.graph)
        files = SystemFiles(self.settings.systems, "systems", folder / "adapters", UNADAPTED)
        self._train_adapters(fewer, files, folder)
        assemble_model(tri, graph, model, FrontEnd.read(tri), self.settings.search, files)

    def _inputs(self, keys: Collection[str], folder: Path) -> Inputs:
        return Inputs(folder, self.lang, self.store.write_subset(keys, self.texts, folder))

    def _train_lm(self, keys: Collection[str], folder: Path) -> Path:
        """An n-gram must not have read the held-out sentences, but a list has every entry."""
        options = self.settings.lm
        text = self._inputs(self.texts if options.uniform_words else keys, folder / "lm").data_dir
        write_arpa(folder / "lm.arpa", train_lm(text / "text", self.lang, options))
        return folder / "lm.arpa"

    def _train_adapters(self, inputs: Inputs, files: SystemFiles, folder: Path) -> None:
        systems = parse_systems(files.definitions, files.source).values()
        steps = [step.options for system in systems for step in system.steps]
        wanted = {folder / "adapters" / step.adapter: step.method for step in steps if step.adapter}
        if not (missing := {path: method for path, method in wanted.items() if not path.is_file()}):
            return
        (folder / "adapters").mkdir(exist_ok=True)
        tri, feats, settings = folder / "tri2", f"ark:{folder / 'feats.ark'}", self.settings
        speakers = read_keyed(inputs.data_dir / "utt2spk")
        transform_features(
            inputs.feats_rspec, feats, TableTransform.of(FrontEnd.read(tri)), speakers
        )
        silence = SilenceOptions(":".join(map(str, self.lang.silence_phones)))
        model = AcousticModel.read(tri / "final.mdl")
        tables = EvidenceTables(model, feats, f"ark:{tri / ALIGNMENTS}", silence)
        for path, method in missing.items():
            if method == "ivector":
                train_extractor(tables, str(path), settings.ivector, self.workers)
            elif method == "basis-fmllr":
                train_fmllr_bases(tables, str(path), None, settings.fmllr, self.workers)
            else:
                spk2utt = largest_speakers(speakers, _CLUSTERED_SPEAKERS)
                by_speaker = replace(tables, silence=SilenceOptions(), spk2utt=spk2utt)
                build_cluster_dictionary(by_speaker, None, settings.clusters, path, self.workers)
        (folder / "feats.ark").unlink()


def largest_speakers(utt2spk: Mapping[str, str], count: int) -> dict[str, list[str]]:
    """The utterances of the `count` speakers who have the most. Ties are broken at random."""
    spk2utt: dict[str, list[str]] = {}
    for key, speaker in utt2spk.items():
        spk2utt.setdefault(speaker, []).append(key)
    shuffled = np.random.default_rng(0).permutation(list(spk2utt)).tolist()
    kept = set(sorted(shuffled, key=lambda speaker: -len(spk2utt[speaker]))[:count])
    return {speaker: keys for speaker, keys in spk2utt.items() if speaker in kept}
