import shutil
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from ivadapt.acoustic.likelihoods import GmmScores
from ivadapt.errors import IvadaptError
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.search.decoder import Decoder
from ivadapt.search.word_spans import span_finder
from ivadapt.search.word_times import WordTimer
from ivadapt.search.words import choose_words
from support.searching import AN4_OPTIONS

EXACT = ["phones/word_boundary.int", "phones/align_lexicon.int", "phones.txt"]


def timer_with(system, folder, table):
    (folder / "phones").mkdir(parents=True)
    if table:
        shutil.copyfile(system.folder / "lang" / table, folder / table)
    silence = (system.folder / "lang/phones/silence.int").read_text().split()
    return WordTimer(
        system.model.transitions, span_finder(folder), [int(phone) for phone in silence]
    )


def check_order(words, lattice, options):
    assert [word.word for word in words] == choose_words(lattice, options).tolist()
    edges = [e for w in words for e in (w.first_frame, w.first_frame + w.num_frames)]
    assert all(a <= b for a, b in pairwise([0, *edges, lattice.num_frames]))
    assert all(word.num_frames > 0 and 0 < word.confidence <= 1 for word in words)


@pytest.mark.parametrize("table", EXACT)
def test_a_words_frames_spell_it_and_the_rest_are_silence(system, lattices, tmp_path, table):
    timer, names = (
        timer_with(system, tmp_path, table),
        SymbolTable.read(system.folder / "lang/phones.txt"),
    )
    lines = (system.folder / "lang/phones/align_lexicon.txt").read_text().splitlines()
    entries = {tuple(line.split()[1:]) for line in lines}
    for lattice in lattices.values():
        phones = system.model.transitions.phones[lattice.best_path(AN4_OPTIONS).alignment]
        words = timer.timed_words(lattice, AN4_OPTIONS)
        check_order(words, lattice, AN4_OPTIONS)
        for word, first, count, _ in words:
            span = phones[first : first + count]
            spoken = [names.symbols[phone] for phone in span[np.diff(span, prepend=0) != 0]]
            assert (system.words.symbols[word], *spoken) in entries
            span[:] = names.ids["SIL"]
        assert (phones == names.ids["SIL"]).all()


def test_without_tables_most_words_are_still_placed(an4, an4_lattices, tmp_path):
    timers = timer_with(an4, tmp_path / "a", EXACT[0]), timer_with(an4, tmp_path / "b", None)
    exact, guessed = (
        np.array([w for one in an4_lattices.values() for w in timer.timed_words(one, AN4_OPTIONS)])
        for timer in timers
    )
    assert np.mean(exact[:, 1] == guessed[:, 1]) > 0.6
    middles = guessed[:, 1] + guessed[:, 2] / 2
    assert np.mean((exact[:, 1] <= middles) & (middles <= exact[:, 1] + exact[:, 2])) > 0.85


@pytest.mark.parametrize("table", [*EXACT[:2], None])
def test_partial_paths_are_timed(system, tmp_path, table):
    timer, feats = timer_with(system, tmp_path, table), max(system.feats.values(), key=len)
    endless = replace(system.graph, finals=np.full_like(system.graph.finals, np.inf))
    decoder, count = Decoder(endless, system.model, replace(AN4_OPTIONS, beam=4)), 0
    for frames in range(1, 250, 4):
        lattice = decoder.decode(GmmScores(system.model.gmm, feats[:frames]), 4).lattice
        words = timer.timed_words(lattice, AN4_OPTIONS)
        check_order(words, lattice, AN4_OPTIONS)
        count += len(words)
    assert count > 50


def test_words_off_the_best_path_are_timed(an4, tmp_path):
    options = replace(AN4_OPTIONS, acoustic_scale=0.02, beam=10, mbr=True)
    timer, decoder = timer_with(an4, tmp_path, EXACT[0]), Decoder(an4.graph, an4.model, options)
    rng, changed, kept = np.random.default_rng(0), 0, []
    for feats in list(an4.feats.values())[:30]:
        noisy = feats + rng.normal(0, 1, feats.shape).astype(np.float32)
        lattice = decoder.decode(GmmScores(an4.model.gmm, noisy), 6).lattice
        words = timer.timed_words(lattice, options)
        check_order(words, lattice, options)
        best = timer.timed_words(lattice, replace(options, mbr=False))
        if [w.word for w in words] != [w.word for w in best]:
            changed += 1
            kept += [
                any(w.word == b.word and abs(w.first_frame - b.first_frame) < 10 for b in best)
                for w in words
                if w.confidence > 0.8
            ]
    assert changed >= 3
    assert np.mean(kept) > 0.85


@pytest.mark.parametrize("table", EXACT[:2])
def test_a_damaged_table_is_named(system, tmp_path, table):
    timer_with(system, tmp_path, table)
    (tmp_path / table).write_text("AA_B begin\n")
    with pytest.raises(IvadaptError, match=f"{table}: line 1"):
        span_finder(tmp_path)
