"""One small corpus, written in each layout that speech is published in."""

import gzip
import json
from pathlib import Path

import pytest

from ivadapt.errors import IvadaptError
from support.corpus_trees import labels, prepare, put, put_audio, snapshot, speakers_of

SENTENCES = ('Call "home, please.', "What time is it?")
WORDS = ("Call home please", "What time is it")
SETS = {"amy": "train", "bob": "train", "cat": "dev", "dan": "test"}
NUMBERS = {"amy": "19", "bob": "26", "cat": "84", "dan": "61"}


class Writer:
    """Formats take {who}, {num}, {set}, {take} and {text}, for two takes of four speakers."""

    def __init__(self, root):
        self.root = root
        self.fields = [
            {"who": who, "num": NUMBERS[who], "set": SETS[who], "take": take, "text": text}
            for who in SETS
            for take, text in enumerate(SENTENCES)
        ]
        self.expected = {}

    def audio(self, path, speaker="{who}"):
        for f in self.fields:
            put_audio(self.root / path.format(**f))
            self.expected[path.format(**f)] = (f["set"], speaker.format(**f), WORDS[f["take"]])

    def lines(self, path, line, head="", tail=""):
        files = {}
        for f in self.fields:
            text = line(f) if callable(line) else line.format(**f)
            files.setdefault(path.format(**f), []).append(text + "\n")
        for name, found in files.items():
            data = (head + "".join(found) + tail).encode()
            put(self.root / name, "").write_bytes(gzip.compress(data) if ".gz" in name else data)

    def records(self, path, **record):
        def line(f):
            return json.dumps(
                {k: v.format(**f) if isinstance(v, str) else v for k, v in record.items()}
            )

        self.lines(path, line)


def common_voice(w):
    head = "client_id\tpath\tsentence_id\tsentence\tup_votes\tage\tgender\tsegment\n"
    row = "{who}\tcv_{num}{take}.mp3\tab{take}\t{text}\t2\ttwenties\tfemale_feminine\t"
    w.audio("cv-corpus-20.0/as/clips/cv_{num}{take}.mp3")
    w.lines("cv-corpus-20.0/as/{set}.tsv", row.replace("{text}", '"{text}'), head)
    w.lines("cv-corpus-20.0/as/validated.tsv", row, head)
    w.lines(
        "cv-corpus-20.0/as/clip_durations.tsv", "cv_{num}{take}.mp3\t100", "clip\tduration[ms]\n"
    )
    w.lines(
        "cv-corpus-20.0/as/validated_sentences.tsv", "ab{take}\t{text}", "sentence_id\tsentence\n"
    )
    put_audio(w.root / "cv-corpus-20.0/as/clips/cv_0.mp3")
    put(w.root / "cv-corpus-20.0/as/invalidated.tsv", head + "eve\tcv_0.mp3\t1\tWrong\t0\t\t\t\n")


def common_voice_delta(w):
    common_voice(w)
    for name in ("train", "dev", "test"):
        (w.root / f"cv-corpus-20.0/as/{name}.tsv").unlink()


def common_voice_of_a_small_language(w):
    common_voice(w)
    put(w.root / "cv-corpus-20.0/as/train.tsv", "client_id\tpath\tsentence\n")


def librispeech(w):
    w.audio("LibriSpeech/{set}-clean/{num}/7{take}/{num}-7{take}-0000.flac", "{num}")
    folder = "LibriSpeech/{set}-clean/{num}/7{take}/{num}-7{take}"
    w.lines(folder + ".trans.txt", "{num}-7{take}-0000 {text}")
    w.lines(folder + ".alignment.txt", '{num}-7{take}-0000 ",A,B" "0.1,0.2,0.3"')
    w.lines("LibriSpeech/SPEAKERS.TXT", "{num} | F | {set}-clean | 25.1 | {who}", ";ID |SEX\n")


def libritts(w):
    folder, key = "{set}-clean/{num}/7/", "{num}_7_00000{take}_000000"
    w.audio(folder + key + ".wav", "{num}")
    w.lines(folder + key + ".normalized.txt", "{text}")
    w.lines(folder + key + ".original.txt", "{text} 2")
    w.lines(folder + "{num}_7.trans.tsv", key + "\t{text} 2\t{text}")
    w.lines(folder + "{num}_7.book.tsv", key + "\t{text}\t{text}\ttrue\t1.5\t2.5\t20.1")


def multilingual_librispeech(w):
    w.audio("{set}/audio/{num}/7/{num}_7_00000{take}.opus", "{num}")
    w.lines("{set}/transcripts.txt", "{num}_7_00000{take}\t{text}")
    w.lines("{set}/segments.txt", "{num}_7_00000{take}\tbook.mp3\t10.5\t20.5")
    w.lines("{set}/limited_supervision/9hr/handles.txt", "{num}_7_00000{take}")


def openslr_asr(w):
    w.audio("asr_bengali/data/{take}{take}/{take}{take}e{num}.flac")
    absent = "".join(f"ff{n:04d}\teve\tnot downloaded\n" for n in range(30))
    w.lines("asr_bengali/utt_spk_text.tsv", "{take}{take}e{num}\t{who}\t{text}", tail=absent)


def openslr_tts(w):
    w.audio("wavs/mlf_000{num}_0000000000{take}.wav", "mlf_000{num}")
    w.lines("line_index.tsv", "mlf_000{num}_0000000000{take}\t\t{text}")


def openslr_dialects(w):
    w.audio("irm_000{num}_0000000000{take}.wav", "irm_000{num}")
    row = "EN000{take}, irm_000{num}_0000000000{take}, "
    w.lines("line_index.csv", lambda f: row.format(**f) + WORDS[f["take"]])


def ljspeech_form(w):
    w.audio("wavs/{who}_{take}.wav")
    w.lines("metadata.csv", "{who}_{take}|{text} 2|{text}")


def tacotron(w):
    w.audio("wavs/{num}{take}.wav")
    w.lines("filelists/audio_text_{set}_filelist.txt", "DUMMY/{num}{take}.wav|{who}|{text}")


def fleurs(w):
    w.audio("as_in/audio/{set}/{num}{take}.wav", "{num}{take}")
    w.lines("as_in/{set}.tsv", "{take}\t{num}{take}.wav\t{text} (1)\t{text}\tc a | l |\t1600\tMALE")


def nemo(w):
    w.audio("wav/{who}/{take}.wav")
    path = "/home/someone/wav/{who}/{take}.wav"
    w.records("{set}_manifest.json", audio_filepath=path, duration=0.1, offset=0, text="{text}")


def audio_folder(w):
    w.audio("data/{set}/{num}{take}.wav")
    w.records(
        "data/{set}/metadata.jsonl",
        file_name="{num}{take}.wav",
        transcription="{text}",
        speaker_id="{who}",
    )


def wenet(w):
    w.audio("wav/{who}-{take}.wav")
    w.records("{set}/data.list", key="{who}-{take}", wav="wav/{who}-{take}.wav", txt="{text}")


def speechbrain(w):
    w.audio("wav/{num}{take}.wav")
    for name in ("train", "dev", "test"):
        records = {
            f"u{f['num']}{f['take']}": {
                "wav": f"{{data_root}}/wav/{f['num']}{f['take']}.wav",
                "words": f["text"],
                "spk_id": f["who"],
                "length": 0.1,
            }
            for f in w.fields
            if f["set"] == name
        }
        put(w.root / f"{name.replace('dev', 'valid')}.json", json.dumps(records, indent=2))


def json_mapping(w):
    w.audio("{who}/{take}.wav")
    texts = {f"{f['who']}/{f['take']}.wav": f["text"] for f in w.fields}
    put(w.root / "all.json", json.dumps(texts))


def _recording(f):
    source = {"type": "file", "channels": [0], "source": "/old/a/{num}{take}.wav".format(**f)}
    return {"id": "r{num}{take}".format(**f), "sources": [source], "duration": 0.1}


def _supervision(f):
    times = {"start": 0, "duration": 0.1, "channel": 0}
    recording = _recording(f)["id"]
    return {"id": "s", "recording_id": recording, "text": f["text"], "speaker": f["who"], **times}


def lhotse(w):
    w.audio("a/{num}{take}.wav")
    w.lines("manifests/x_recordings_{set}.jsonl.gz", lambda f: json.dumps(_recording(f)))
    w.lines("manifests/x_supervisions_{set}.jsonl.gz", lambda f: json.dumps(_supervision(f)))


def lhotse_cuts(w):
    def cut(f):
        parts = {"supervisions": [_supervision(f)], "recording": _recording(f)}
        return json.dumps({"id": "c", "start": 0, "duration": 0.1, "type": "MonoCut", **parts})

    w.audio("a/{num}{take}.wav")
    w.lines("cuts_{set}.jsonl", cut)


def fairseq(w):
    w.audio("audio/{who}/{take}.wav")
    w.lines("{set}.tsv", "{who}/{take}.wav\t1600", head="/data/audio\n")
    w.lines("{set}.wrd", "{text}")


def festvox(w):
    w.audio("cmu_us_{who}/wav/arctic_a000{take}.wav", "cmu_us_{who}")
    w.lines("cmu_us_{who}/etc/txt.done.data", '( arctic_a000{take} "{text}" )')
    w.lines("cmu_us_{who}/lab/arctic_a000{take}.lab", "#\n0.05 125 pau\n0.1 125 k")


def voxforge(w):
    w.audio("{who}/wav/a000{take}.wav")
    w.lines("{who}/etc/PROMPTS", "{who}/mfc/a000{take} {text}")
    w.lines("{who}/etc/prompts-original", "a000{take} {text}")


def sphinx(w):
    w.audio("wav/{who}/{who}{take}.wav")
    w.lines("etc/my_{set}.fileids", "{who}/{who}{take}")
    w.lines("etc/my_{set}.transcription", "<s> {text} </s> ({who}{take})")


def aishell(w):
    w.audio("wav/{set}/{who}/BAC{num}W{take}.wav")
    w.lines("transcript/aishell_transcript_v0.8.txt", "BAC{num}W{take} {text}")


def kaldi_text_with_no_scp(w):
    w.audio("audio/{num}{take}.wav")
    w.lines("text", "{num}{take} {text}")
    w.lines("utt2spk", "{num}{take} {who}")
    w.lines("utt2dur", "{num}{take} 0.1")


def ids_under_any_heading(w):
    w.audio("audio/{num}{take}.wav")
    w.lines("info/data.csv", "{num}{take};{who};{text}", "ID;Speaker;Sentence\n")


def master_label_file(w):
    w.audio("{who}/{who}{take}.wav")
    entry = '"*/{who}{take}.lab"\n'
    w.lines(
        "words.mlf", lambda f: entry.format(**f) + "\n".join([*f["text"].split(), "."]), "#!MLF!#\n"
    )


def vctk(w):
    w.audio("wav48_silence_trimmed/{who}/{who}_00{take}_mic1.flac")
    w.lines("txt/{who}/{who}_00{take}.txt", "{text}")
    for name in list(w.expected):
        put_audio(w.root / name.replace("mic1", "mic2"))


def parallel_trees(w):
    w.audio("audio/{set}/{who}/{take}.wav")
    w.lines("transcripts/{set}/{who}/{take}.txt", "{text}")


def flat_transcripts(w):
    w.audio("{who}/{num}{take}.wav")
    w.lines("labels/{num}{take}.wav.txt", "{text}")


def timit(w):
    w.audio("{set}/DR1/{who}/SA{take}.WAV")
    w.lines("{set}/DR1/{who}/SA{take}.TXT", "0 1600 {text}")
    w.lines("{set}/DR1/{who}/SA{take}.PHN", "0 1600 h#")


def transcripts_and_a_list_of_speakers(w):
    w.audio("{num}{take}.wav")
    w.records("{num}{take}.json", text="{text}")
    w.lines("who.csv", "{num}{take}.wav,{who},{set}", "file,speaker,set\n")


DIVIDED = [
    common_voice, librispeech, libritts, multilingual_librispeech, tacotron, fleurs, nemo,
    audio_folder, wenet, speechbrain, lhotse, lhotse_cuts, fairseq, sphinx, aishell,
    parallel_trees, timit, transcripts_and_a_list_of_speakers,
]  # fmt: skip
UNDIVIDED = [
    common_voice_delta, common_voice_of_a_small_language, openslr_asr, openslr_tts,
    openslr_dialects, ljspeech_form, json_mapping, festvox, voxforge, kaldi_text_with_no_scp,
    ids_under_any_heading, master_label_file, vctk, flat_transcripts,
]  # fmt: skip


@pytest.fixture
def writer(tmp_path):
    return Writer(tmp_path / "corpus")


@pytest.mark.parametrize("layout", DIVIDED + UNDIVIDED)
def test_a_layout_is_read_with_no_flags(writer, layout):
    layout(writer)
    start = 0 if layout in DIVIDED else 1
    found = labels(prepare(writer.root), writer.root)
    assert {name: facts[start:] for name, facts in found.items()} == {
        name: facts[start:] for name, facts in writer.expected.items()
    }


def test_a_dry_run_shows_all_and_writes_nothing(cli, writer, tmp_path):
    common_voice(writer)
    before = snapshot(tmp_path)
    shown = cli("prepare-corpus", "--dry-run", writer.root, tmp_path / "data").stdout
    assert snapshot(tmp_path) == before and not (tmp_path / "data").exists()
    assert "read as Common Voice (dev.tsv, test.tsv, train.tsv)" in shown
    assert "clips/cv_190.mp3, by amy: Call home please" in shown
    passed_over = [line for line in shown.splitlines() if line.startswith("passed over")]
    assert sorted(Path(line.split("\t")[0]).name for line in passed_over) == [
        "clip_durations.tsv",
        "cv_0.mp3",
        "invalidated.tsv",
        "validated.tsv",
        "validated_sentences.tsv",
    ]


def test_files_too_many_for_the_log_are_all_named_in_a_file(writer, caplog):
    ljspeech_form(writer)
    strays = {str(put(writer.root / f"wavs/stray{n}.wav", "")) for n in range(25)}
    listed = (prepare(writer.root) / "passed_over.txt").read_text().splitlines()
    assert {line.split("\t")[0] for line in listed} == strays
    assert "5 more such files" in caplog.text


def test_ljspeech_is_one_speaker(tmp_path, caplog):
    keys = [f"LJ00{chapter}-000{n}" for chapter in (1, 2, 3) for n in (1, 2)]
    for key in keys:
        put_audio(tmp_path / f"corpus/wavs/{key}.wav")
    put(tmp_path / "corpus/metadata.csv", "".join(f"{k}|in 1{k}|in one{k}\n" for k in keys))
    data = prepare(tmp_path / "corpus")
    assert [speakers_of(data / name) for name in ("train", "dev", "test")] == [{"lj"}] * 3
    assert "has one speaker" in caplog.text


def test_one_published_part_is_divided(writer):
    writer.audio("LibriSpeech/dev-clean/{num}/7/{num}-7-000{take}.flac")
    writer.lines("LibriSpeech/dev-clean/{num}/7/{num}-7.trans.txt", "{num}-7-000{take} {text}")
    put(writer.root / "LibriSpeech/README.TXT", "")
    data = prepare(writer.root)
    assert [len(speakers_of(data / name)) for name in ("train", "dev", "test")] == [2, 1, 1]


def test_a_missing_transcript_is_not_taken_from_another_speaker(writer, caplog):
    parallel_trees(writer)
    (writer.root / "transcripts/train/amy/0.txt").unlink()
    (writer.root / "audio/train/bob/0.wav").unlink()
    assert len(labels(prepare(writer.root), writer.root)) == 6
    assert "amy/0.wav: skipped" in caplog.text and "bob/0.txt: passed over" in caplog.text


@pytest.mark.parametrize(
    "name", ["amy/0.trs", "amy/0.cha", "words.xlsx", "data/train.parquet", "prompts.txt", "x.json"]
)
def test_folders_are_not_words_while_a_file_lies_unread(writer, name):
    writer.audio("{who}/{take}.wav")
    put(writer.root / "README.md", "Our recordings")
    put(writer.root / name, '["call home"]')
    with pytest.raises(IvadaptError, match=rf"{name}: (may hold the transcripts|has no)"):
        prepare(writer.root)
    assert labels(prepare(writer.root, layout="word-folders"), writer.root)["amy/0.wav"][2] == "amy"


def test_speech_commands(tmp_path):
    root = tmp_path / "corpus"
    names = [f"{word}/{who}_nohash_0.wav" for who in ("a1", "b2", "c3") for word in ("yes", "no")]
    for name in (*names, "_background_noise_/tap.wav"):
        put_audio(root / name)
    put(root / "validation_list.txt", "\n".join(names[2:4]))
    put(root / "testing_list.txt", "\n".join(names[4:]))
    found = labels(prepare(root), root)
    assert [found[name] for name in names[::2]] == [
        ("train", "a1", "yes"),
        ("dev", "b2", "yes"),
        ("test", "c3", "yes"),
    ]


def test_what_cannot_be_told_is_refused(writer):
    fleurs(writer)
    for name in writer.expected:
        (writer.root / name).unlink()
    put(writer.root / "as_in/audio/train.tar.gz", "")
    with pytest.raises(IvadaptError, match=r"unpack .*train\.tar\.gz"):
        prepare(writer.root)


def test_two_languages_of_common_voice_are_not_mixed(writer):
    common_voice(writer)
    put(writer.root / "cv-corpus-20.0/ml/train.tsv", "client_id\tpath\tsentence\nx\ta.mp3\tb\n")
    with pytest.raises(IvadaptError, match="give the folder of one"):
        prepare(writer.root)


def test_comments_in_a_manifest_are_passed_over(writer):
    nemo(writer)
    before = snapshot(prepare(writer.root) / "train")
    path = writer.root / "train_manifest.json"
    put(path, "// exported by hand\n" + path.read_text() + "# the end\n")
    assert snapshot(prepare(writer.root) / "train") == before


def test_a_column_of_remarks_in_openslrs_index_holds_no_speakers(writer):
    writer.audio("wavs/mlf_000{num}_0000000000{take}.wav")
    writer.lines("line_index.tsv", "mlf_000{num}_0000000000{take}\t{text}\tchecked")
    assert "checked" not in (prepare(writer.root) / "train/utt2spk").read_text()


def test_a_damaged_manifest_is_named_by_line(writer):
    nemo(writer)
    path = writer.root / "train_manifest.json"
    put(path, path.read_text()[:-9])
    with pytest.raises(IvadaptError, match=r"train_manifest\.json: line 4: is not JSON"):
        prepare(writer.root)


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("{who}{take}", None),
        ("{who}{take}", "{speaker}*"),
        ("{who}0{take}", "{word}/{speaker}*.wav"),
        ("{who} ({take})", "{speaker}*"),
        ("{who}({take})", None),
        ("{take}{who}", None),
        ("{take}{who}", "*{speaker}"),
        ("0{take}_{who}", None),
        ("take{take}-{who}", None),
        ("rec_{who}{take}", None),
    ],
)
@pytest.mark.parametrize("people", [("amy", "bob", "cat"), ("অনিল", "মীনা", "ৰাম")])
def test_take_numbers_are_not_speakers(tmp_path, name, pattern, people):
    owners = {}
    for word in ("ধান", "আলু"):
        for who in people:
            for take in (1, 2):
                owners[f"{word}/{name.format(who=who, take=take)}.wav"] = who
    for path in owners:
        put_audio(tmp_path / "corpus" / path)
    found = labels(prepare(tmp_path / "corpus", pattern=pattern), tmp_path / "corpus")
    assert len({found[path][1] for path in owners}) == 3
    assert len({(who, *found[path][:2]) for path, who in owners.items()}) == 3


@pytest.mark.parametrize("people", [("s1", "s2", "s3"), ("m1", "m2", "f1"), ("01", "02", "03")])
@pytest.mark.parametrize("name", ["{}", "{}_1"])
def test_numbered_speakers_keep_their_numbers(tmp_path, people, name):
    for word in ("yes", "no"):
        for who in people:
            put_audio(tmp_path / f"corpus/{word}/{name.format(who)}.wav")
    found = labels(prepare(tmp_path / "corpus"), tmp_path / "corpus")
    assert {speaker for _, speaker, _ in found.values()} == set(people)


@pytest.mark.parametrize(
    ("name", "speakers"), [("anna_{}", 1), ("Anna ({})", 1), ("anna{}", 1), ("user_{}", 3)]
)
def test_one_persons_takes_are_one_speaker(tmp_path, name, speakers):
    for word in ("yes", "no"):
        for take in range(3):
            put_audio(tmp_path / f"corpus/{word}/{name.format(take)}.wav")
    found = labels(prepare(tmp_path / "corpus"), tmp_path / "corpus")
    assert len({speaker for _, speaker, _ in found.values()}) == speakers
