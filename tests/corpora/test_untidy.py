"""A corpus as people really leave it."""

import shutil

import numpy as np
import pytest
import soundfile
import soxr

from ivadapt.corpora.contents import Contents
from ivadapt.corpora.options import LayoutOptions
from ivadapt.corpora.reading import read_corpora, read_unlabelled
from ivadapt.errors import IvadaptError
from support.corpus_trees import labels, lines, prepare, put, put_audio, put_kaldi, speakers_of

WORDS = ("one", "two", "six")


@pytest.fixture
def spoken(corpora, tmp_path):
    """Real takes of three words, as {train,test}/WORD/SPEAKER_TAKE.flac."""
    for name, speakers in (("train", ("s1", "s2", "s5")), ("test", ("s3",))):
        for word in WORDS:
            (tmp_path / "corpus" / name / word).mkdir(parents=True)
            for file in (f"{speaker}_0{take}.flac" for speaker in speakers for take in (0, 1)):
                shutil.copy(corpora / "digits" / word / file, tmp_path / "corpus" / name / word)
    return tmp_path / "corpus"


def found(root, **options):
    """The set, speaker and words of each file."""
    return {
        u.audio.removeprefix(f"{root}/"): (name, u.speaker, " ".join(u.words))
        for name, utterances in read_corpora(root, LayoutOptions(**options)).sets.items()
        for u in utterances
    }


def listed(root, rows, header="file,word,speaker"):
    for index in range(len(rows)):
        put_audio(root / f"{index}.wav")
    put(root / "list.csv", header + "\n" + "".join(f"{i}.wav,{r}\n" for i, r in enumerate(rows)))
    return root


def transcribed(root, folders):
    for folder in folders:
        for number, text in enumerate(("call home now", "sell the rice")):
            put_audio(root / folder / f"{number}.wav")
            put(root / folder / f"{number}.txt", text)
    return root


def as_it_is(source, path):
    shutil.copy(source, path.with_suffix(".flac"))


def louder_as_wav(source, path):
    samples, rate = soundfile.read(source)
    soundfile.write(path.with_suffix(".wav"), 1.5 * samples, rate)


def resampled_as_vorbis(source, path):
    samples, rate = soundfile.read(source)
    soundfile.write(path.with_suffix(".ogg"), soxr.resample(samples, rate, 22050), 22050)


def trimmed_and_padded(source, path):
    samples, rate = soundfile.read(source, dtype="int16")
    soundfile.write(path.with_suffix(".wav"), np.pad(samples[200:], (0, 900)), rate)


@pytest.mark.parametrize("copy", [as_it_is, louder_as_wav, resampled_as_vorbis, trimmed_and_padded])
def test_a_test_set_never_holds_a_training_recording(spoken, copy, caplog):
    clean = found(spoken)
    copy(spoken / "train/one/s1_00.flac", spoken / "test/one/s3_07")
    assert found(spoken) == clean
    assert "left out: it is in test, but is the same audio as" in caplog.text


def test_a_changed_copy_stays_but_is_never_held_out_from_its_original(spoken):
    shutil.rmtree(spoken / "test")
    for path in list(spoken.glob("train/*/*")):
        other = {"s1": "s2", "s2": "s5", "s5": "s1"}[path.name[:2]]
        if path.stem.endswith("0"):
            louder_as_wav(path, path.with_name(f"{other}_09"))
    assert len(found(spoken)) == 27
    held_out = labels(prepare(spoken, dev_share=0), spoken)
    assert (
        sorted(name[-7:] for name, facts in held_out.items() if facts[0] == "test")
        == ["01.flac"] * 3
    )


@pytest.mark.parametrize("name", ["Copy of s1_00", "s1_00 - Copy", "s1_00 (2)", "s2_077"])
def test_a_copy_is_left_out_and_is_no_speaker(spoken, name, caplog):
    clean = found(spoken)
    as_it_is(spoken / "train/one/s1_00.flac", spoken / "train/one" / name)
    assert found(spoken) == clean
    assert f"{name}.flac: left out: it is a copy of" in caplog.text


def test_a_takes_digest_follows_its_samples_and_not_its_name(spoken):
    before = {u.digest for u in read_corpora(spoken).utterances}
    (spoken / "train/one/s1_00.flac").rename(spoken / "train/one/s1_09.flac")
    assert {u.digest for u in read_corpora(spoken).utterances} == before and len(before) == 24


def test_one_recording_under_two_words_is_under_neither(spoken, caplog):
    clean = found(spoken)
    as_it_is(spoken / "train/one/s1_00.flac", spoken / "train/two/s1_09")
    assert found(spoken).keys() == clean.keys() - {"train/one/s1_00.flac"}
    assert "labelled 'one', but is the same audio as" in caplog.text


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda x, rng: 0 * x, "digital silence"),
        (lambda x, rng: x[:0], "digital silence"),
        (lambda x, rng: rng.normal(0, 1e-3, 4000), "only hiss"),
        (lambda x, rng: np.cumsum(rng.normal(0, 1e-4, 4000)), "only hiss"),
        (lambda x, rng: np.clip(20 * x / np.abs(x).max(), -1, 1), "badly clipped"),
        (lambda x, rng: 0.2 * np.clip(20 * x / np.abs(x).max(), -1, 1), "badly clipped"),
        (lambda x, rng: np.tile(x, 30), "far too long"),
    ],
)
def test_a_take_that_went_wrong_is_left_out_by_name(spoken, spoil, reason, caplog):
    clean, path = found(spoken), spoken / "train/two/s2_01.flac"
    samples, rate = soundfile.read(path)
    path.unlink()
    soundfile.write(path.with_suffix(".wav"), spoil(samples, np.random.default_rng(0)), rate)
    assert found(spoken).keys() == clean.keys() - {"train/two/s2_01.flac"}
    assert any("s2_01.wav: left out" in line and reason in line for line in caplog.messages)


def test_a_loud_microphone_and_a_quiet_speaker_are_kept(spoken):
    clean = found(spoken)
    for speaker, gain in (("s1", 300), ("s2", 0.02)):
        for path in spoken.glob(f"train/*/{speaker}_*"):
            samples, rate = soundfile.read(path)
            path.unlink()
            soundfile.write(path, np.clip(gain * samples, -1, 1), rate)
    assert found(spoken) == clean


def test_real_corpora_lose_nothing(corpora):
    assert len(read_corpora(corpora / "digits").utterances) == 1200


@pytest.mark.parametrize(
    "forms",
    [
        ("1", "01", "1.0"),
        ("amy lee", "amy-lee", "Amy_Lee"),
        ("s1", "S01", "s-1"),
        ("\u0639\u0644\u064a", "\u0639\u0644\u064a\u200f", "\u0639\u0644\u06cc"),
        ("José", "JosÃ©", "josé "),
    ],
)
def test_one_speaker_typed_in_several_ways(tmp_path, forms):
    others = ("1-1", "11", "amy")
    root = listed(tmp_path, [f"yes,{name}" for name in (*forms, *others)])
    speakers = [speaker for _, speaker, _ in found(root).values()]
    assert len(set(speakers[:3])) == 1
    assert len(set(speakers)) == 1 + len(others)


def test_one_speaker_typed_in_two_ways_in_a_kaldi_directory(tmp_path):
    put_kaldi(tmp_path, ["1", "01", "2"], tmp_path)
    assert {speaker for _, speaker, _ in found(tmp_path).values()} == {"1", "2"}


@pytest.mark.parametrize(
    ("usual", "other"),
    [
        ("\u0643\u0628\u064a\u0631", "\u06a9\u0628\u06cc\u0631"),
        ("ক'লা", "ক\u02bcলা"),
        ("ক\u02bcলা", "ক\u2019লা"),
        ("\u0434\u0430", "\u0434a"),
        ("café", "cafÃ©"),
        ("voilà", "voilÃ\xa0"),
        ("ধান", "ধান".encode().decode("latin-1")),
        ("1", "1.0"),
    ],
)
def test_one_word_typed_in_two_ways(tmp_path, usual, other):
    rows = [f"a,{usual}", f"b,{usual}", f"c,{other}", "a,no"]
    root = listed(tmp_path, rows, "file,speaker,word")
    assert [words for *_, words in found(root).values()] == [usual] * 3 + ["no"]


@pytest.mark.parametrize("row", ["#N/A,b", "#REF!,b", "yes,#NAME?", "NaN,b", "???,b"])
def test_a_spoilt_cell_is_no_word_or_speaker(tmp_path, row, caplog):
    assert set(found(listed(tmp_path, ["yes,a", row, "null,a"]))) == {"0.wav", "2.wav"}
    assert "list.csv: line 3: skipped" in caplog.text


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (["??,a", "???,b"], "lost its letters"),
        (["yes,????", "no,????"], "lost its letters"),
        (["M?ller,a", "caf\ufffd,b"], "lost its letters"),
        (["yes,4.47912E+11"], "rounded the speaker's number"),
    ],
)
def test_what_a_spreadsheet_lost_stops_the_reading(tmp_path, rows, cause):
    with pytest.raises(IvadaptError, match=f"list.csv: line 2.*{cause}"):
        read_corpora(listed(tmp_path, [*rows, *["yes,c"] * 5]))


@pytest.mark.parametrize(
    ("folders", "sets"),
    [
        (("blood_test", "x_ray"), "train train"),
        (("blood_test", "eye_test"), "train train"),
        (("train_station", "blood_test", "bank"), "train train train"),
        (("Amy", "Dev", "Val"), "train train train"),
        (("Dev", "Val"), "train train"),
        (("train", "val", "test"), "train dev test"),
        (("train-clean-100", "dev-other", "extra"), "train dev train"),
        (("hindi_train", "hindi_test", "extra"), "train test train"),
        (("amy", "bob", "test"), "train train test"),
    ],
)
def test_only_a_sets_name_means_a_set(tmp_path, folders, sets):
    read = found(transcribed(tmp_path / "folders", folders))
    assert [read[f"{folder}/0.wav"][0] for folder in folders] == sets.split()
    for folder in folders:
        put_audio(tmp_path / f"lists/audio/{folder}.wav")
        put(tmp_path / f"lists/{folder}.csv", f"file,text\naudio/{folder}.wav,call home\n")
    read = found(tmp_path / "lists")
    if "extra" not in folders:  # beside lists of sets, another list is left out
        assert [read[f"audio/{folder}.wav"][0] for folder in folders] == sets.split()


def test_people_called_dev_and_val_are_speakers(tmp_path):
    read = found(transcribed(tmp_path, ("Dev", "Val")))
    assert {speaker for _, speaker, _ in read.values()} == {"dev", "val"}


def test_word_folders_beside_a_test_folder(spoken):
    clean = found(spoken)
    for word in WORDS:
        (spoken / "train" / word).rename(spoken / word)
    assert found(spoken) == {name.removeprefix("train/"): facts for name, facts in clean.items()}
    for number, path in enumerate(sorted(spoken.glob("test/*/*"))):
        path.rename(spoken / f"test/clip_{number}.flac")
    with pytest.raises(IvadaptError, match="test: may be a word or a set"):
        read_corpora(spoken)
    assert found(spoken, layout="word-folders")["test/clip_0.flac"][::2] == ("train", "test")


def test_silence_and_unknown_are_not_words(spoken, tmp_path, caplog):
    clean = found(spoken)
    for name in ("train/_silence_/s1_0.wav", "test/_unknown_/cat/s3_0.wav"):
        put_audio(spoken / name)
    assert found(spoken) == clean
    assert "s1_0.wav: passed over: silence" in caplog.text
    assert set(found(listed(tmp_path / "list", ["yes,a", "_unknown_,a"]))) == {"0.wav"}


@pytest.mark.parametrize("times", ["", "0.01,0.05"])
def test_a_cell_is_never_a_command(tmp_path, monkeypatch, times, caplog):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("IVADAPT_NO_PIPES", "0")
    root = listed(tmp_path / "corpus", ["yes,a", "no,b", "no,c"], "file,word,speaker,start,end")
    cells = ("x; touch RAN |", f"x; cat {root}/0.wav |")
    put(
        root / "list.csv",
        (root / "list.csv").read_text() + "".join(f"{c},no,d,{times}\n" for c in cells),
    )
    data = prepare(root)
    assert len(labels(data, root)) == 3
    assert caplog.text.count("a command is never run from a list") == 2
    assert not (tmp_path / "RAN").exists()


def test_a_path_that_names_two_recordings_is_refused(tmp_path):
    put_kaldi(tmp_path / "train", ["a", "b"], tmp_path)
    put_audio(tmp_path / "train/a-0.wav")
    with pytest.raises(IvadaptError, match=r"a-0.wav names both"):
        read_corpora(tmp_path)


@pytest.mark.parametrize(
    "options",
    [
        {"test_share": 0.2},
        {"seed": 3},
        {"pattern": "{speaker}-*"},
        {"columns": "audio,word"},
        {"microphone": "desk"},
        {"callhome": True},
    ],
)
def test_an_option_with_no_effect_is_refused(tmp_path, options):
    put_kaldi(tmp_path / "corpus/train", "abcd", tmp_path / "corpus")
    put_kaldi(tmp_path / "corpus/test", "e", tmp_path / "corpus")
    with pytest.raises(IvadaptError, match=f"--{min(options).replace('_', '-')}"):
        prepare(tmp_path / "corpus", **options)


def test_dev_share_is_obeyed_by_a_corpus_with_a_test_set(tmp_path):
    put_kaldi(tmp_path / "corpus/train", "abcd", tmp_path / "corpus")
    put_kaldi(tmp_path / "corpus/test", "e", tmp_path / "corpus")
    data = prepare(tmp_path / "corpus", dev_share=0.25)
    assert [len(speakers_of(data / name)) for name in ("train", "dev", "test")] == [3, 1, 1]


@pytest.mark.parametrize(
    ("known", "added"),
    [
        ("ab A B\nba B A\n", "bab bab_1 bab_2 bab_3 bab_4 bab_5 bab_6"),
        ("ab a b\nba b a\n", "bab b a b"),
    ],
)
@pytest.mark.parametrize("texts", [("ab", "ba", "bab"), ("ab ba", "ba bab", "ab ab")])
def test_a_word_that_the_lexicon_lacks_gets_a_pronunciation(tmp_path, known, added, texts):
    rows = [f"{text},{speaker}" for text in texts for speaker in "abcde"]
    root = listed(tmp_path / "corpus", rows, "file,text,speaker")
    put(root / "lexicon.txt", known)
    assert lines(prepare(root) / "dict/lexicon.txt") == [*known.splitlines(), added]


def test_a_lexicon_that_lacks_much_of_the_text_stops(tmp_path):
    rows = [f"ab ba rare{letter},{letter}" for letter in "abcdefgh"]
    root = listed(tmp_path / "corpus", rows, "file,text,speaker")
    put(root / "lexicon.txt", "ab A B\nba B A\n")
    with pytest.raises(IvadaptError, match="are not in the lexicon"):
        prepare(root)


def test_several_corpora_are_read_as_one(tmp_path):
    put_kaldi(tmp_path / "kaldi", ["amy"], tmp_path / "kaldi")
    put(tmp_path / "kaldi/lexicon.txt", "YES y e s\nNO n o\n")
    held_out = listed(tmp_path / "more", ["Yes,Amy", "no,bob"]) / "list.csv"
    held_out = held_out.rename(held_out.with_name("val.csv"))
    corpus = read_corpora([tmp_path / "kaldi", held_out, tmp_path / "kaldi"])
    assert [(u.key, u.speaker, u.words, u.rate, u.seconds) for u in corpus.sets["dev"]] == [
        ("amy-0~2", "amy", ("YES",), 16000, 0.1),
        ("bob-1", "bob", ("NO",), 16000, 0.1),
    ]
    assert [u.key for u in corpus.training] == ["amy-0", "amy-1"]
    assert [u.words for u in read_corpora(held_out, vocabulary={"yEs", "No"}).training] == [
        ("yEs",),
        ("No",),
    ]
    unlabelled = read_unlabelled([tmp_path / "kaldi", tmp_path / "more"])
    assert [(u.key, u.words) for u in unlabelled[1:3]] == [
        ("unlabelled-amy-1", ()),
        ("unlabelled-0", ()),
    ]


EAF = """<ANNOTATION_DOCUMENT><TIME_ORDER><TIME_SLOT TIME_SLOT_ID="a" TIME_VALUE="0"/>
<TIME_SLOT TIME_SLOT_ID="b" TIME_VALUE="100"/></TIME_ORDER><TIER TIER_ID="Transcription">
<ANNOTATION><ALIGNABLE_ANNOTATION ANNOTATION_ID="1" TIME_SLOT_REF1="a" TIME_SLOT_REF2="b">
<ANNOTATION_VALUE>call home</ANNOTATION_VALUE></ALIGNABLE_ANNOTATION></ANNOTATION></TIER>
</ANNOTATION_DOCUMENT>"""


def test_thchs_30s_transcripts_point_to_one_copy(tmp_path):
    put_audio(tmp_path / "train/A2_0.wav")
    put(tmp_path / "train/A2_0.wav.trn", "../data/A2_0.wav.trn\n")
    put(tmp_path / "data/A2_0.wav.trn", "绿 是\nlv4 shi4\nl v4 sh ix4\n")
    assert found(tmp_path)["train/A2_0.wav"][2] == "绿 是"


def test_a_label_without_its_times_is_not_read_as_words(tmp_path, caplog):
    transcribed(tmp_path, ["amy", "bob"])
    put(tmp_path / "amy/0.txt", "# Exported today\n0.0\t0.1\tsell rice\n")
    put(tmp_path / "amy/1.txt", "n/a\t0.05\tsell\n0.06\t0.1\tbuy\n")
    assert [words for *_, words in found(tmp_path).values()][:2] == ["sell rice", "call home now"]
    assert "lacks the start and end" in caplog.text


def test_the_lexicons_of_several_corpora_must_agree(tmp_path):
    for name, lexicon in {"a": "YES y s\n", "b": "YES y s\nNO n\n", "c": "YES Y S\n"}.items():
        put_kaldi(tmp_path / name, name, tmp_path / name)
        put(tmp_path / name / "lexicon.txt", lexicon)
    assert read_corpora([tmp_path / "a", tmp_path / "b"]).dictionary.words == {"YES", "NO"}
    with pytest.raises(IvadaptError, match="give one for all with --lexicon"):
        read_corpora([tmp_path / "a", tmp_path / "c"])


def test_saymores_names(tmp_path):
    for name in ("x.wav", "x.wav.oralAnnotations.wav", "x.wav_Annotations/0_to_1_Careful.wav"):
        put_audio(tmp_path / "Sessions/x" / name)
    put(tmp_path / "Sessions/x/x.wav.annotations.eaf", EAF)
    assert [(name, facts[2]) for name, facts in found(tmp_path).items()] == [
        ("Sessions/x/x.wav", "call home")
    ]


@pytest.mark.parametrize(
    ("file", "cell"),
    [
        ("x.wav", "a1b2c3d4-x.wav"),
        ("my take (1).wav", "/data/upload/3/a1b2c3d4-my_take_1.wav"),
        ("a1b2c3d4-x.wav", "x.wav"),
        ("my take.wav", "/data/local-files/?d=set/clips/my%20take.wav"),
    ],
)
@pytest.mark.parametrize(
    ("name", "export"),
    [
        ("export.csv", "annotator,audio,id,transcription\n1,CELL,7,call home\n"),
        (
            "export.json",
            '[{"id": 7, "data": {"audio": "CELL"}, "annotations": '
            '[{"result": [{"value": {"text": ["call home"]}}]}]}]',
        ),
    ],
)
def test_label_studios_names(tmp_path, file, cell, name, export):
    put_audio(tmp_path / "clips" / file)
    put(tmp_path / name, export.replace("CELL", cell))
    assert found(tmp_path)[f"clips/{file}"][2] == "call home"


def test_namesakes_are_told_apart_in_linear_time(tmp_path, monkeypatch):
    from ivadapt.corpora import contents

    calls, backwards = [], contents._backwards
    monkeypatch.setattr(contents, "_backwards", lambda path: calls.append(path) or backwards(path))
    paths = [put(tmp_path / f"s{speaker}/take/1.wav", "") for speaker in range(200)]
    files = Contents(tmp_path)
    for speaker, path in enumerate(paths):
        assert files.find(rf"C:\Users\me\s{speaker}\take\1.wav", tmp_path / "list.csv") == path
    assert len(calls) < 5 * len(paths)


def test_voices_that_the_sets_share_are_named_in_the_credit_of_reports(spoken):
    assert "new voices" not in (prepare(spoken) / "about.txt").read_text()
    next(spoken.glob("train/one/s1_*")).rename(spoken / "test/one/s1_09.flac")
    credit = (prepare(spoken) / "about.txt").read_text()
    assert "1 of the 2 held-out speaker(s) are also trained on" in credit
