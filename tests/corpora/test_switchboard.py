"""Switchboard-1 and Hub5 2000, on a look-alike tree."""

import shlex

import numpy as np
import pytest
import soundfile

from ivadapt.corpora.ldc.hub5 import widen
from ivadapt.corpora.ldc.switchboard import undo_markup
from ivadapt.errors import IvadaptError
from ivadapt.io.audio.sources import load_audio
from ivadapt.io.data.directory import DataDir
from support.corpus_trees import lines, prepare, put, put_audio, table, tone

DICTIONARY = """ file: sw-ms98-dict.text
# A comment

Boats b ow t s
boats b ow t s
[laughter-boats] b ow t s
boa[ts]- b ow
them_1 eh m
TV t iy v iy
TV's t iy v iy z
NASA n ae s ax
"""
SIDE_A = """sw2345A-ms98-a-0001 0.000000 0.206250 [silence]
sw2345A-ms98-a-0002 0.206250 0.998500 [noise] boa[ts]- [laughter-Boats] them_1
sw2345A-ms98-a-0003 0.998500 1.200000 <b_aside> [silence] <e_aside>
sw2345A-ms98-a-0004 1.500000 1.200000 boats
sw2345A-ms98-a-0005 1.500000 9.000000 boats
"""
PEM = """;; segments
sw_4111 B unknown_speaker 1.15 1.60
sw_4111 B unknown_speaker 0.05 1.05
sw_4111 B unknown_speaker 1.15 1.60
sw_4111 A unknown_speaker 0.50 0.90
en_4222 A unknown_speaker 0.50 0.90
"""
STM = """;; LABEL "O" "All" "All segments"
sw_4111 B sw_4111_B 1.15 1.60 <O> <B_ASIDE> { BOATS / BOAT / @ } <E_ASIDE> ((THEM)
sw_4111 B sw_4111_B 0.05 1.05 <O> (%HESITATION) T. V. (BO-) BOATS
sw_4111 A sw_4111_A 0.50 0.90 IGNORE_TIME_SEGMENT_IN_SCORING
en_4222 A en_4222_A 0.50 0.90 <O> THEM
"""


def put_call(path):
    sides = np.stack([tone(hertz, 2, 8000) for hertz in (500, 1500)], axis=1)
    return put_audio(path, sides, 8000, "NIST", "ULAW")


def make_parts(audio, transcripts, hub5, references):
    put_call(audio / "swb1_d1/data/sw02345.sph")
    put(transcripts / "sw-ms98-dict.text", DICTIONARY)
    put(transcripts / "23/2345/sw2345A-ms98-a-trans.text", SIDE_A)
    put(transcripts / "23/2345/sw2345A-ms98-a-word.text", SIDE_A)
    put(transcripts / "23/2345/sw2345B-ms98-a-trans.text", "sw2345B-ms98-a-0001 0 2 NASA TV's TV")
    put(transcripts / "23/2346/sw2346A-ms98-a-trans.text", SIDE_A)
    for name in ("sw_4111", "en_4222"):
        put_call(hub5 / f"hub5e_00/english/{name}.sph")
    put(hub5 / "hub5e_00/english/hub5e_00.pem", PEM)
    put(references / "reference/hub5e00.english.000405.stm", STM)
    put(references / "reference/en20000405_hub5.glm", ";; rules\n")


@pytest.fixture
def root(tmp_path):
    root = tmp_path / "Ann's $calls; all"
    make_parts(*(root / part for part in ("LDC97S62", "ms98", "LDC2002S09", "LDC2002T43")))
    return root


def test_training_sides(root, caplog):
    train = prepare(root) / "train"
    assert table(train / "text") == {
        "sw02345-A_000021-000100": "[noise] boa- boats them",
        "sw02345-B_000000-000200": "nasa t. v.'s t. v.",
    }
    assert table(train / "reco2file_and_channel")["sw02345-B"] == "sw02345 B"
    audio = str(root / "LDC97S62/swb1_d1/data/sw02345.sph")
    command = shlex.split(table(train / "wav.scp")["sw02345-B"])
    assert command == ["sph2pipe", "-f", "wav", "-p", "-c", "2", audio, "|"]
    assert lines(train.parent / "dict/lexicon.txt") == [
        "[noise] nsn",
        "boa- b ow",
        "boats b ow t s",
        "nasa n ae s ax",
        "t. t iy",
        "them eh m",
        "v. v iy",
        "v.'s v iy z",
    ]
    assert "no audio: sw02346" in caplog.text
    assert "line 4: skipped" in caplog.text
    assert "sw02345-A_000150-000900: skipped" in caplog.text  # past the end of the call


def test_hub5_is_cut_down_to_its_switchboard_sides(root):
    test = prepare(root) / "test"
    assert table(test / "text") == {
        "sw_4111-B_000005-000105": "t. v. boats",
        "sw_4111-B_000114-000160": "boats",
    }
    spans = [[float(x) for x in line.split()[2:]] for line in lines(test / "segments")]
    assert spans == [[0, 1.1], [1.1, 1.7]]
    assert lines(test / "stm") == [
        ';; LABEL "O" "All" "All segments"',
        "sw_4111 A sw_4111_A 0.50 0.90 IGNORE_TIME_SEGMENT_IN_SCORING",
        "sw_4111 B sw_4111_B 0.05 1.05 <O> (%HESITATION) T. V. (BO-) BOATS",
        "sw_4111 B sw_4111_B 1.15 1.60 <O> { BOATS / BOAT / @ } (THEM)",
    ]
    assert lines(test / "glm") == [";; rules"]
    assert "en_4222-A_000050-000090" in table(prepare(root, callhome=True) / "test/text")


def test_each_side_reads_its_own_channel(root, shared):
    call = root / "LDC97S62/swb1_d1/data/sw02345.sph"
    call.unlink()
    call.symlink_to(shared / "sphere/123_2ulaw_shn.sph")
    put(root / "ms98/23/2345/sw2345B-ms98-a-trans.text", "sw2345B-ms98-a-0001 0.5 1 boats")
    put(root / "ms98/23/2345/sw2345A-ms98-a-trans.text", "")
    expected, rate = soundfile.read(shared / "sphere/123_2ulaw.wav", dtype="int16")
    source = DataDir.read(prepare(root) / "train").sources()["sw02345-B_000050-000100"]
    np.testing.assert_array_equal(load_audio(source).samples, expected[rate // 2 : rate, 1])


def test_parts_that_lie_apart(tmp_path):
    parts = [tmp_path / name for name in ("audio", "transcripts", "hub5", "hub5_references")]
    make_parts(*parts)
    options = {part.name: str(part) for part in parts[1:]}
    assert len(lines(prepare(parts[0], **options) / "test/text")) == 2
    with pytest.raises(IvadaptError, match="--transcripts"):
        prepare(parts[0])
    with pytest.raises(IvadaptError, match="--hub5-references"):
        prepare(parts[0], transcripts=str(parts[1]), hub5=str(parts[2]))
    assert not (prepare(parts[0], transcripts=str(parts[1])) / "test/stm").exists()


def test_a_damaged_call_costs_only_its_own_utterances(root, caplog):
    put(root / "LDC97S62/swb1_d1/data/sw02346.sph", "NIST_1A\n")
    put(root / "ms98/23/2346/sw2346A-ms98-a-trans.text", SIDE_A.splitlines()[1])
    assert len(lines(prepare(root) / "train/text")) == 2
    assert "sw02346-A_000021-000100: skipped" in caplog.text


@pytest.mark.parametrize(
    ("token", "said"),
    [
        ("[LAUGHTER]", "[laughter]"),
        ("[Laughter-harbour]", "harbour"),
        ("har[bour]-", "har-"),
        ("har[bour]", "har-"),
        ("-[har]bour", "-bour"),
        ("-[h]arb[our]-", "-arb-"),
        ("[harber/harbour]", "harber"),
        ("[har[ber]-/harbour]", "har-"),
        ("[laughter-[harber/harbour]]", "harber"),
        ("[laughter-har[bour]-]", "har-"),
        ("[laughter-about_1]", "about"),
        ("{harbourish}", "harbourish"),
        ("them_1's", "them's"),
    ],
)
def test_markup(token, said):
    assert undo_markup(token) == said


def test_widening_never_makes_segments_overlap():
    edges = np.cumsum(np.random.default_rng(0).integers(1, 30, size=400)) / 100
    widened = np.array(widen([tuple(span) for span in edges.reshape(-1, 2)]))
    assert (np.diff(widened.ravel()) >= 0).all()
    growth = (widened - edges.reshape(-1, 2)) * [-1, 1]
    assert growth.min() > 0
    assert growth.max() == pytest.approx(0.1)
