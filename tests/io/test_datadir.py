import os
import random
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from ivadapt.errors import UtteranceError
from ivadapt.io.audio.sources import load_audio
from ivadapt.io.data.directory import DataDir, Segment


@pytest.fixture
def make(tmp_path):
    soundfile.write(tmp_path / "a b.wav", np.full(16000, 0.1), 8000)

    def make_directory(**files):
        (tmp_path / "data").mkdir()
        for name, text in {"wav": "r a b.wav\n", **files}.items():
            data = text.encode() if isinstance(text, str) else text
            (tmp_path / "data" / name.replace("wav", "wav.scp")).write_bytes(data)
        return tmp_path / "data"

    return make_directory


@pytest.mark.parametrize("seed", range(6))
def test_round_trip(tmp_path, seed):
    rng = random.Random(seed)
    keys = [f"{rng.choice('1Zaঅ')}_{index}" for index in range(20)]
    segments = {
        key: Segment(rng.choice("rs"), rng.randrange(10**6) / 1000, -1, rng.choice([None, 0, 1]))
        for key in keys
    }
    data = DataDir(
        {"r": "/a b.wav", "s": "flac -cd '/x y' |"},
        {key: key[0] for key in keys},
        {key: rng.choices(["a", "نعم"], k=rng.randrange(3)) for key in keys},
        segments,
        {"spk2age": {key[0]: "7" for key in keys}},
    )
    data.write(tmp_path / "d")
    assert DataDir.read(tmp_path / "d") == data
    part = data.subset(keys[:1])
    assert list(part.wav) == [segments[keys[0]].recording]
    assert part.extras == {"spk2age": {keys[0][0]: "7"}}


def test_any_order_in_and_byte_order_out(make, tmp_path):
    folder = make(wav="1_2 a\n1_4 a\n13_1 a\n", utt2spk="1_2 1\n1_4 1\n13_1 13\n")
    DataDir.read(folder).write(tmp_path / "out")
    assert (tmp_path / "out/utt2spk").read_text() == "13_1 13\n1_2 1\n1_4 1\n"
    assert (tmp_path / "out/spk2utt").read_text() == "1 1_2 1_4\n13 13_1\n"


def test_writing_drops_stale_tables_only(make):
    folder = make(segments="u r 0 1\n", spk2age="u 3\n", notes="mine")
    DataDir({"r": "/a"}, {"r": "s"}).write(folder)
    assert {path.name for path in folder.glob("[!.]*")} == {
        "notes",
        "spk2utt",
        "utt2spk",
        "wav.scp",
    }


def test_no_utterance_vanishes(make, caplog):
    data = DataDir.read(make(segments="u r 0 1\nv gone 0 1\n", utt2spk="u s\nw s\n"))
    assert data.utt2spk == {"u": "s", "v": "v"}
    assert "w has no audio" in caplog.text and "v has no speaker" in caplog.text
    assert len(load_audio(data.sources()["u"]).samples) == 8000
    with pytest.raises(UtteranceError, match="gone is not in"):
        load_audio(data.sources()["v"])


BROKEN = {
    "wav": "r a b.wav\nlost missing.wav\n",
    "segments": "z r 0 -1\na r 0 2.3\nb r 0 9\nc r 1,5 2\nd nowhere 0 1\ne lost 0 1\n"
    "f r 0 1\ng r 0 1\nh r 1 0.5\n",
    "text": "a <s> yes\xa0no\nz yes\nz yes\nf one\nf two\nb\nc\nd\ne\nh\nx y".encode("utf-16"),
    "utt2spk": "".join(f"{key} s\n" for key in "abcdefghz"),
    "spk2utt": "s a b c d e f g h\nt z\n",
    "spk2gender": "s f\nt m\n",
    "stm": "kept",
}


def test_all_faults_are_listed_at_once(cli, make):
    result = cli("validate-data", make(**BROKEN))
    assert result.exit_code == 1
    lines = result.stdout.splitlines()
    for level, place, words in [
        ("error", "wav.scp: line 2", "no such file"),
        ("warning", "segments: line 2", "clipped"),
        ("warning", "segments: line 2", "byte order"),
        ("error", "segments: line 3", "past the end"),
        ("error", "segments: line 4", "'1,5' is not a time"),
        ("error", "segments: line 5", "nowhere is not in wav.scp"),
        ("error", "segments: line 8", "g is not in text"),
        ("error", "segments: line 9", "from 1 to 0.5"),
        ("error", "text: line 1", "<s> is reserved"),
        ("warning", "text: line 1", "U+00A0"),
        ("error", "text: line 3", "line 2 and line 3"),
        ("error", "text: line 11", "x is not in segments"),
        ("error", "spk2utt: line 2", "utt2spk gives s"),
    ]:
        assert any(x.startswith(level) and f"{place}:" in x and words in x for x in lines), words


def test_fix_writes_a_valid_copy(cli, make, tmp_path):
    folder, out = make(**BROKEN), tmp_path / "elsewhere/fixed"
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert cli("validate-data", "--fix", folder, folder).exit_code == 1
    assert cli("validate-data", "--fix", out, folder).exit_code == 0
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
    assert (out / "text").read_text() == "a yes no\nz yes\n"
    assert (out / "segments").read_text() == "a r 0 2\nz r 0 2\n"
    assert (out / "spk2gender").read_text() == "s f\n" and (out / "stm").read_text() == "kept"
    again = cli("validate-data", "--audio", "decode", out)
    assert again.exit_code == 0 and again.stdout.count("\n") == 1


def test_fix_never_guesses_an_encoding(cli, make, tmp_path):
    result = cli("validate-data", "--fix", tmp_path / "out", make(text="r café".encode("cp1252")))
    assert result.exit_code == 1 and "text: line 1: is not valid UTF-8" in result.stdout
    assert not (tmp_path / "out").exists()


def test_unknown_words(cli, make, tmp_path):
    (tmp_path / "lexicon.txt").write_text("yes Y EH S\nno N OW\n")
    result = cli("validate-data", "--lexicon", tmp_path / "lexicon.txt", make(text="r yes, no no"))
    assert result.exit_code == 0
    assert "1 of 3 words" in result.stderr and "punctuation" in result.stderr


def test_other_scripts_in_paths_under_an_ascii_locale(make, tmp_path):
    (tmp_path / "a b.wav").rename(tmp_path / "e\u0301অ.wav")  # decomposed, as macOS has it
    folder = make(wav=f"a éঅ.wav\nb cat {tmp_path}/e\u0301অ.wav |\n")
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [sys.executable, "-c", "from ivadapt.cli.main import main; main()", "validate-data"]
    output = subprocess.check_output(
        [*command, "--fix", tmp_path / "out", folder], env=os.environ | ascii_only
    )
    assert b"2 of 2 utterances usable" in output
    assert f"a {tmp_path}/e\u0301অ.wav\n" in (tmp_path / "out/wav.scp").read_text()


def test_a_published_corpus_is_valid(cli, corpora):
    result = cli("validate-data", corpora / "speechocean762/dev")
    assert result.exit_code == 0 and "500 of 500 utterances usable, speakers: 25" in result.stdout
