"""WSJCAM0, on a look-alike tree."""

import numpy as np
import pytest
import soundfile

from ivadapt.corpora.ldc.wsj import clean_dot
from ivadapt.errors import IvadaptError
from ivadapt.io.audio.sources import load_audio
from ivadapt.io.data.directory import DataDir
from support.corpus_trees import lines, prepare, put, put_audio, table, unix_compress

BEEP = """# A comment
<pause>\tsil
MR\\.\tm ih s t ax
SHIPS  sh ih p s
SHIPS  sh ih p z
SAIL s ey l
ZEBRA z eh b r ax
TIDE t ay d
"""
BIGRAM = "\\data\\\nngram 1=3\n\\1-grams:\n-99 <s>\n-1 </s>\n-1 TIDE\n\\end\\\n"
FOLDERS = {
    "primary_microphone/si_tr/c02": ["c02c0201", "c02c0202", "c02c0203", "c02a0101"],
    "primary_microphone/si_dt/c31": ["c31c0201", "c31c0301", "c31a0101"],
    "primary_microphone/si_dt/c34": ["c34c020a"],
    "primary_microphone/si_et_1/c30": ["c30c0201", "c30c0301"],
    "secondary_microphone/si_et_2/c4a": ["c4ac0201"],
}


def dot(keys):
    return "".join(f"[door_slam] Mr\\. Ships (sail) sail ({key})\n" for key in keys)


def make_tree(root, case=str):
    for folder, keys in FOLDERS.items():
        for key in keys:
            put_audio(root / case(f"data/{folder}/{key}.wv1"), container="NIST")
            put_audio(root / case(f"data/secondary_microphone/desk/{key}.wv2"), container="NIST")
            put(root / case(f"data/{folder}/{key[:6]}00.ptx"), f"the prompt ({key})\n")
        for block in {key[:6] for key in keys}:
            put(root / case(f"data/{folder}/{block}00.dot"), dot(k for k in keys if block in k))
    etc = "data/primary_microphone/etc"
    put(root / case(f"{etc}/si_tr.dot"), dot(["c02c0201", "C02C0202", "c02a0101"]))
    put(root / case(f"{etc}/si_dt5a.dot"), dot(["c31c0201"]))
    put(root / case(f"{etc}/si_dt5b.dot"), dot(["c34c020a"]))
    return root


@pytest.fixture
def beep(tmp_path):
    return str(put(tmp_path / "beep/beep-1.0", BEEP))


def keys_by_set(data):
    return [list(table(data / name / "text")) for name in ("train", "dev", "test")]


@pytest.mark.parametrize("case", [str, str.upper])
def test_the_5k_sets_are_chosen(tmp_path, beep, case):
    data = prepare(make_tree(tmp_path / "wsjcam0", case), lexicon=beep)
    assert keys_by_set(data) == [
        ["c02c0201", "c02c0202"],
        ["c31c0201", "c34c020a"],
        ["c30c0201", "c4ac0201"],
    ]
    assert table(data / "train/text")["c02c0201"] == "<NOISE> MR. SHIPS SAIL"
    assert table(data / "test/text")["c4ac0201"] == "MR. SHIPS SAIL"
    assert table(data / "test/utt2spk")["c4ac0201"] == "c4a"
    assert lines(data / "dict/silence_phones.txt") == ["SIL", "NSN"]
    assert "SIL" not in (data / "dict/lexicon.txt").read_text()


def test_the_separate_parts(tmp_path, beep):
    bigram = tmp_path / "bcb05cnp.z"
    bigram.write_bytes(unix_compress(("Some notes\n" + BIGRAM).encode()))
    put(tmp_path / "beep/beep-1.0", BEEP.replace("SAIL s ey l\n", ""))
    data = prepare(
        make_tree(tmp_path / "wsjcam0"),
        lexicon=str(tmp_path / "beep"),
        cmudict=str(put(tmp_path / "cmu", ";;; notes\nsail(2) S EY1 L # boat\nTIDE T AY1 T\n")),
        lm=str(bigram),
        test_list=str(put(tmp_path / "ids", "/primary_microphone/si_dt/c31/c31c0201\n")),
        microphone="desk",
    )
    assert keys_by_set(data)[1:] == [["c34c020a"], ["c31c0201"]]
    assert table(data / "test/wav.scp")["c31c0201"].endswith(".wv2")
    assert lines(data / "dict/lexicon.txt") == [
        "<NOISE> NSN",
        "MR. M IH S T AX",
        "SAIL S EY L",
        "SHIPS SH IH P S",
        "SHIPS SH IH P Z",
        "TIDE T AY D",
    ]
    assert lines(data / "lm.arpa")[0] == "\\data\\"


def test_shorten_audio_is_read(tmp_path, beep, shared):
    root = make_tree(tmp_path / "wsjcam0")
    audio = root / "data/primary_microphone/si_et_1/c30/c30c0201.wv1"
    audio.unlink()
    audio.symlink_to(shared / "sphere/123_1pcbe_shn.sph")
    source = DataDir.read(prepare(root, lexicon=beep) / "test").sources()["c30c0201"]
    expected, _ = soundfile.read(shared / "sphere/123_1pcbe.wav", dtype="int16")
    np.testing.assert_array_equal(load_audio(source).samples, expected)


def test_beep_is_asked_for(tmp_path):
    with pytest.raises(IvadaptError, match="--lexicon beep"):
        prepare(make_tree(tmp_path / "wsjcam0"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (r"Dr\. Lee won\'t", "DR. LEE WON'T"),
        ("[sneeze] go [<bang] [bang>] on [fan/] now [/fan] . ~", "<NOISE> GO ON NOW"),
        ("<rose> fell", "ROSE FELL"),
        (r"two \.POINT six \%PERCENT \-\-DASH", "TWO POINT SIX PERCENT -DASH"),
        ("*shares* so: !up sto(cks)-", "SHARES SO UP STO-"),
        (r"\:COLON \(LEFT\-PAREN", ":COLON (LEFT-PAREN"),
    ],
)
def test_dot_markup(text, words):
    assert " ".join(clean_dot(text)) == words
