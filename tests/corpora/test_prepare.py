"""Kaldi directories, the published open corpora, and what every layout has in common."""

import gzip
import shutil

import numpy as np
import pytest
import soundfile

from ivadapt.corpora.reading import read_corpora
from ivadapt.errors import IvadaptError
from ivadapt.io.audio.sources import load_audio
from support.corpus_trees import (
    lines,
    prepare,
    put,
    put_audio,
    put_kaldi,
    put_speechocean,
    snapshot,
    speakers_of,
    table,
    tone,
    unix_compress,
)

LEXICON = "YES Y EH S\nNO N OW\n"
ARPA = "\\data\\\nngram 1=3\n\n\\1-grams:\n-99 <s>\n-0.3 </s>\n-0.3 YES\n\n\\end\\\n"


@pytest.fixture
def corpus(tmp_path):
    root = tmp_path / "it's my $corpus"
    put_kaldi(root / "data/train", ["a", "b", "c"], root, prefix="audio files/")
    put_kaldi(root / "data/test", ["d"], root, prefix="audio files/")
    put(root / "data/local/dict/lexicon.txt", LEXICON)
    return root


def test_an4_has_kaldis_keys_and_lexicon(corpora, reference, tmp_path):
    data = prepare(corpora / "an4", tmp_path)
    text = table(data / "test/text")
    assert list(text) == list(table(reference / "an4/test/hyp.txt"))
    assert sum(len(words.split()) for words in text.values()) == 773
    assert len(lines(data / "train/text")) == 948
    kaldis = set(lines(reference / "an4/dict/lexicon.txt")) - {"<UNK> SIL"}
    assert set(lines(data / "dict/lexicon.txt")) == kaldis
    assert not (data / "dev").exists()
    assert not (data / "lm.arpa").exists()


def test_speechocean762_keeps_its_sets_and_loses_stress(corpora, tmp_path):
    data = prepare(corpora / "speechocean762", tmp_path)
    assert [len(speakers_of(data / name)) for name in ("train", "dev", "test")] == [125, 25, 50]
    assert sum(len(words.split()) for words in table(data / "test/text").values()) == 6400
    assert len({p for line in lines(data / "dict/lexicon.txt") for p in line.split()[1:]}) == 39
    assert set(table(data / "dev/spk2age")) == speakers_of(data / "dev")
    assert "Zhang" in (data / "about.txt").read_text()


def test_published_speechocean762_gets_dev_speakers_from_train(tmp_path):
    speakers = [f"{number:04d}" for number in range(20)]
    data = prepare(put_speechocean(tmp_path / "corpus", train=speakers, test=["0100"]))
    train, dev = speakers_of(data / "train"), speakers_of(data / "dev")
    assert (len(dev), sorted(train | dev), train & dev) == (2, speakers, set())
    assert set(table(data / "dev/spk2gender")) == dev
    assert lines(data / "dict/lexicon.txt") == ["NO N OW", "YES Y EH S"]


@pytest.mark.parametrize("coding", ["wav", "sph", "<i2", ">i2"])
def test_every_published_coding_of_an4(tmp_path, coding):
    root = tmp_path / "an4"
    put(root / "etc/an4.dic", "GO  G OW\nGO(2)  G AH\n")
    for name, speaker in (("train", "fash"), ("test", "mmal")):
        put(root / f"etc/an4_{name}.fileids", f"clstk/{speaker}/an1-{speaker}-b\n")
        put(root / f"etc/an4_{name}.transcription", f"<s> GO </s> (an1-{speaker}-b)\n")
        stem = root / f"wav/clstk/{speaker}/an1-{speaker}-b"
        samples = tone(300 if name == "train" else 440)
        if coding in ("wav", "sph"):
            container = {"wav": "WAV", "sph": "NIST"}[coding]
            put_audio(stem.with_suffix(f".{coding}"), samples, container=container)
        else:
            put(stem.with_suffix(".raw"), "").write_bytes(samples.astype(coding).tobytes())
    data = prepare(root)
    samples, rate = soundfile.read(table(data / "test/wav.scp")["mmal-an1-mmal-b"], dtype="int16")
    assert rate == 16000
    np.testing.assert_array_equal(samples, tone())
    assert lines(data / "dict/lexicon.txt") == ["GO G AH", "GO G OW"]
    assert table(data / "train/spk2gender") | table(data / "test/spk2gender") == {
        "fash": "f",
        "mmal": "m",
    }
    np.testing.assert_array_equal(
        load_audio(read_corpora(root).utterances[1].source).samples, tone()
    )


def test_kaldi_directories_get_absolute_paths_and_stay_untouched(cli, corpus, tmp_path):
    before = snapshot(corpus)
    assert cli("prepare-corpus", corpus, tmp_path / "data").exit_code == 0
    assert table(tmp_path / "data/test/wav.scp")["d-1"] == str(corpus / "audio files/d-1.wav")
    assert table(tmp_path / "data/test/text") == {"d-0": "YES", "d-1": "NO YES"}
    assert not (tmp_path / "data/dev").exists()
    assert snapshot(corpus) == before
    assert cli("prepare-corpus", "--print-layout", corpus).stdout == "kaldi\n"


def test_one_directory_is_split_by_speaker(tmp_path):
    root = tmp_path / "corpus"
    put_kaldi(root, [f"s{number}" for number in range(20)], root)
    data = prepare(root, lexicon=str(put(tmp_path / "words", LEXICON)))
    sets = [speakers_of(data / name) for name in ("train", "dev", "test")]
    assert [len(speakers) for speakers in sets] == [16, 2, 2]
    assert len(set.union(*sets)) == 20
    assert speakers_of(prepare(root, seed=1) / "test") != sets[2]


def test_segments_pipes_and_a_dict_folder_pass_through(corpus):
    test = corpus / "data/test"
    put(test / "wav.scp", "call sox /calls/call.mp3 -t wav - |\n")
    put(test / "segments", "d-0 call 0 1.5\nd-1 call 1.5 -1\n")
    put(corpus / "data/local/dict/lexiconp.txt", "YES 1 Y EH S\nYES 0.25 Y AE\nNO 1.0 N OW\n")
    put(corpus / "data/local/dict/silence_phones.txt", "sil\r\n")
    data = prepare(corpus)
    assert table(data / "test/wav.scp") == {"call": "sox /calls/call.mp3 -t wav - |"}
    assert [float(x) for x in table(data / "test/segments")["d-1"].split()[1:]] == [1.5, -1]
    assert lines(data / "dict/lexiconp.txt") == ["NO 1 N OW", "YES 0.25 Y AE", "YES 1 Y EH S"]
    assert (data / "dict/silence_phones.txt").read_bytes() == b"sil\n"


def test_an_empty_segments_file_is_named(corpus):
    put(corpus / "data/test/segments", "")
    with pytest.raises(IvadaptError, match="test/segments: is empty"):
        prepare(corpus)


def test_bad_utterances_are_named_and_skipped(corpus, caplog):
    (corpus / "audio files/a-0.wav").unlink()
    put(corpus / "audio files/b-0.wav", "not audio")
    text = corpus / "data/train/text"
    put(text, text.read_text().replace("c-0 YES\n", ""))
    assert list(table(prepare(corpus) / "train/text")) == ["a-1", "b-1", "c-1"]
    assert all(f"{key}: skipped" in caplog.text for key in ("a-0", "b-0", "c-0"))


def test_a_rerun_removes_only_its_own_stale_outputs(corpus, tmp_path):
    put_kaldi(corpus / "data/dev", ["e"], corpus)
    data = prepare(corpus, lm=str(put(tmp_path / "model", ARPA)))
    assert (data / "dev").exists()
    assert (data / "lm.arpa").exists()
    put(data / "notes.txt", "mine")
    shutil.rmtree(corpus / "data/dev")
    prepare(corpus)
    names = {path.name for path in data.iterdir()}
    assert names == {
        ".ivadapt-files",
        ".prepared",
        "about.txt",
        "dict",
        "notes.txt",
        "test",
        "train",
    }


def test_a_failed_rerun_changes_nothing(corpus, tmp_path):
    before = snapshot(prepare(corpus))
    put(corpus / "data/test/text", "d-0 NO\nd-1 NO\n")
    with pytest.raises(IvadaptError, match="cut short"):
        prepare(corpus, lm=str(put(tmp_path / "model", ARPA[:-8])))
    assert snapshot(tmp_path / "prepared") == before


def test_other_peoples_files_are_never_replaced(corpus, tmp_path):
    (tmp_path / "link").symlink_to(corpus)
    for destination in (corpus, corpus / "data", tmp_path / "link/out"):
        with pytest.raises(IvadaptError, match="would change the corpus"):
            prepare(corpus, destination)
    mine = put(tmp_path / "other/train/text", "precious")
    with pytest.raises(IvadaptError, match="was not written by prepare-corpus"):
        prepare(corpus, tmp_path / "other")
    assert mine.read_text() == "precious"


@pytest.mark.parametrize("pack", [bytes, gzip.compress, unix_compress])
def test_a_language_model_arrives_plain_and_without_its_preamble(corpus, tmp_path, pack):
    model = tmp_path / "model.z"
    model.write_bytes(pack(("Below \\data\\ come the counts.\n" + ARPA).encode()))
    assert (prepare(corpus, lm=str(model)) / "lm.arpa").read_text() == ARPA


@pytest.mark.parametrize(
    ("name", "text", "complaint"),
    [
        ("lexicon.txt", LEXICON.lower(), "letter case differs"),
        ("lexicon.txt", "YES Y EH S\nNO\n", "line 2: 'NO' has no phones"),
        ("lexiconp.txt", LEXICON, "line 1: 'Y' is not a probability"),
    ],
)
def test_a_lexicon_that_cannot_serve_is_refused(corpus, tmp_path, name, text, complaint):
    with pytest.raises(IvadaptError, match=complaint):
        prepare(corpus, lexicon=str(put(tmp_path / name, text)))


def test_digits_in_a_plain_lexicon_are_phones(corpus, tmp_path):
    data = prepare(corpus, lexicon=str(put(tmp_path / "lexicon.txt", "YES 1 2\nNO 7 3\nNO 7 3")))
    assert lines(data / "dict/lexicon.txt") == ["NO 7 3", "YES 1 2"]


def test_an_unknown_layout_is_one_clear_error(cli, tmp_path):
    put(tmp_path / "corpus/readme.md", "nothing here")
    result = cli("prepare-corpus", tmp_path / "corpus", tmp_path / "data")
    assert result.exit_code != 0
    assert "does not look like any known layout" in result.stderr
    assert not (tmp_path / "data").exists()
