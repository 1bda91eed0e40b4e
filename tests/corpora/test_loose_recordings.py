"""Lists, folders of words and transcripts beside audio, as users have them."""

import pytest

from ivadapt.corpora.letters import spell
from ivadapt.errors import IvadaptError
from support.corpus_trees import labels, lines, prepare, put, put_audio, speakers_of, table

ROWS = [
    (f"clips/{number}.wav", word, speaker, "test" if speaker == "mina" else "train")
    for number, (speaker, word) in enumerate(
        (speaker, word) for speaker in ("anil", "bina", "mina") for word in ("ধান", "rice")
    )
]
EXPECTED = {file: (set_name, speaker, word) for file, word, speaker, set_name in ROWS}


def sheet(header="file,word,speaker,set", row="{0},{1},{2},{3}", end="\n"):
    return end.join([header, *(row.format(*cells) for cells in ROWS)]) + end


@pytest.fixture
def root(tmp_path):
    for file, *_ in ROWS:
        put_audio(tmp_path / "corpus" / file)
    return tmp_path / "corpus"


@pytest.mark.parametrize(
    ("name", "text", "encoding"),
    [
        ("list.csv", sheet(), "utf-8"),
        ("list.csv", sheet(end="\r\n"), "utf-8-sig"),
        ("LIST.CSV", sheet("File Name,WORD,Speaker ID,Split", end="\r"), "utf-8"),
        ("list.csv", "Prices, 2024;;;\n;;;\n" + sheet().replace(",", ";"), "utf-8"),
        ("list.csv", "sep=;\n" + sheet().replace(",", ";") + ";;;\n", "utf-8"),
        ("list.txt", sheet(end="\r\n").replace(",", "\t"), "utf-16"),
        ("list.tsv", sheet("\tfile\tword\tspeaker\tset", "7\t{0}\t{1}\t{2}\t{3}"), "utf-8"),
        ("list.csv", sheet("set,note,speaker,word,file", '{3},"a,\nb", {2} ,"{1}",{0}'), "utf-8"),
        ("list.csv", sheet(row="C:\\Users\\me\\{0},{1},{2},{3}").replace("/", "\\"), "utf-8"),
        ("list.csv", sheet().replace("clips/", "").replace(".wav", ""), "utf-8"),
        ("list.csv", sheet().replace("rice,anil,train", "Rice,Anil,TRAIN"), "utf-8"),
        ("list.csv", sheet() + sheet(), "utf-8"),
        ("list.csv", sheet().replace("rice,anil", '"rice,anil'), "utf-8"),
        ("list.csv", sheet().replace(",rice,", ',"rice,'), "utf-8"),
    ],
)
def test_every_export_of_a_list_gives_the_same_corpus(root, name, text, encoding):
    put(root / name, text, encoding)
    assert labels(prepare(root), root) == EXPECTED


def test_a_list_for_each_set(root):
    for name in ("train", "test"):
        rows = (f"{file},{word},{speaker}\n" for file, word, speaker, s in ROWS if s == name)
        put(root / f"words_{name}.csv", "path,label,speaker\n" + "".join(rows))
    assert labels(prepare(root), root) == EXPECTED


def test_columns_are_not_guessed_but_can_be_named(root):
    put(root / "list.csv", sheet("ফাইল,শব্দ,বক্তা,ভাগ"))
    with pytest.raises(IvadaptError, match="--columns"):
        prepare(root)
    assert labels(prepare(root, columns="audio,word,speaker,set"), root) == EXPECTED


def test_a_bare_list_has_a_speaker_for_each_file(root, caplog):
    put(root / "list.csv", sheet("", "{0},{1}"))
    found = labels(prepare(root), root)
    assert {file: word for file, (_, _, word) in found.items()} == {r[0]: r[1] for r in ROWS}
    assert len({speaker for _, speaker, _ in found.values()}) == len(ROWS)
    assert "names no speakers" in caplog.text


def test_a_lists_own_keys_and_speaker_facts_are_kept(root):
    put(
        root / "list.csv",
        sheet("file,word,speaker,set,utt_id,Sex", "{0},{1},{2},{3},{2}{1},Female"),
    )
    data = prepare(root)
    assert list(table(data / "test/text")) == ["minarice", "minaধান"]
    assert table(data / "test/spk2gender") == {"mina": "f"}


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (sheet().replace("mina,test", "mina,tset"), "line 6: 'tset' is not a set"),
        (sheet() + "clips/0.wav,other,anil,train\n", "line 8: lists .* again.* line 2"),
        (sheet().replace("rice,anil", "rice,brown,anil"), "line 3: has 5 cells"),
    ],
)
def test_an_ambiguous_list_is_refused_by_line(root, text, complaint):
    put(root / "list.csv", text)
    with pytest.raises(IvadaptError, match=complaint):
        prepare(root)


def test_a_missing_file_is_not_replaced_by_its_namesake(tmp_path, caplog):
    root = tmp_path / "corpus"
    for file in ("a/1.wav", "b/2.wav", "c/3.wav"):
        put_audio(root / file)
    put(root / "l.csv", "file,word,speaker\na/1.wav,x,a\nb/2.wav,y,b\na/3.wav,z,a\nb/4.wav,,b\n")
    assert set(labels(prepare(root), root)) == {"a/1.wav", "b/2.wav"}
    assert "a/3.wav: no such file" in caplog.text.lower()
    assert "line 5: skipped: the word cell is empty" in caplog.text


def word_tree(tmp_path, path, words=("test", "zoom in", "ৰঙা")):
    expected = {}
    for word in words:
        for speaker in ("anil", "bina", "mina"):
            put_audio(tmp_path / "corpus" / path.format(word=word, speaker=speaker))
            expected[path.format(word=word, speaker=speaker)] = (speaker, word.replace(" ", "_"))
    return tmp_path / "corpus", expected


@pytest.mark.parametrize(
    ("path", "pattern"),
    [
        ("{word}/{speaker}_01.wav", None),
        ("audio/{word}/take-{speaker}.WAV", None),
        ("{speaker}/{word}/1.wav", "{speaker}/{word}/*"),
        ("{word}/{speaker}/1.wav", "{word}/*/*"),
        ("{speaker}_{word}_1.wav", "{speaker}_{word}_*.wav"),
    ],
)
def test_paths_give_the_word_and_the_speaker(tmp_path, path, pattern):
    root, expected = word_tree(tmp_path, path)
    put(root / "__MACOSX/._1.wav", "")
    data = prepare(root, pattern=pattern)
    assert {file: found[1:] for file, found in labels(data, root).items()} == expected
    assert [len(speakers_of(data / name)) for name in ("train", "dev", "test")] == [1, 1, 1]
    assert all(key.isascii() for key in table(data / "train/text"))


def test_only_a_lexicon_tells_word_folders_from_speaker_folders(tmp_path):
    root, expected = word_tree(tmp_path, "{speaker}/{word}/1.wav", words=("yes", "no"))
    with pytest.raises(IvadaptError, match="--pattern"):
        prepare(root)
    put(root / "lexicon.txt", "YES y e s\nNO n o\n")
    found = {file: found[1:] for file, found in labels(prepare(root), root).items()}
    assert found == {file: (speaker, word.upper()) for file, (speaker, word) in expected.items()}


def test_folders_of_sets_hold_folders_of_words(tmp_path):
    root = tmp_path / "corpus"
    for file in ("Train/yes/a.wav", "Train/no/a.wav", "val/no/b.wav", "test/yes/c.wav"):
        put_audio(root / file)
    sets = {file: found[0] for file, found in labels(prepare(root), root).items()}
    assert list(sets.values()) == ["train", "train", "dev", "test"]


def test_transcripts_beside_the_audio(tmp_path, caplog):
    root = tmp_path / "corpus"
    transcripts = {
        "ann/1.txt": ("Call home, please.\r\n", "utf-8-sig"),
        "ann/2.lab": ("0 2500000 call\n2500000 4000000 home\n", "utf-8"),
        "bob/1.TXT": ("“Don’t call!”", "utf-16"),
        "bob/2.txt": ("10 20 please", "utf-8"),
    }
    for name, (text, encoding) in transcripts.items():
        put_audio(put(root / name, text, encoding).with_suffix(".flac"), container="FLAC")
    put_audio(root / "bob/3.wav")
    assert {file: found[1:] for file, found in labels(prepare(root), root).items()} == {
        "ann/1.flac": ("ann", "call home please"),
        "ann/2.flac": ("ann", "call home"),
        "bob/1.flac": ("bob", "Don't call"),
        "bob/2.flac": ("bob", "10 20 please"),
    }
    assert "3.wav: skipped" in caplog.text


def test_arabic_commands(corpora, tmp_path):
    data = prepare(corpora / "arabic-commands", tmp_path)
    sizes = [(len(lines(data / s / "text")), len(speakers_of(data / s))) for s in ("train", "dev")]
    assert sizes == [(7200, 18), (1200, 6)]
    found = labels(data, corpora / "arabic-commands")
    assert found["dataset/zoom in/00000014_NO_01.opus"] == ("test", "00000014", "تكبير")
    assert len(lines(data / "dict/lexicon.txt")) == 40
    assert table(data / "dict/lexicon.txt")["نعم"] == "n a ʕ a m"


def test_arabic_commands_as_published(tmp_path):
    root = tmp_path / "download/archive-master"
    put_audio(root / "background_noise/rain.wav")
    for number, name in enumerate(("train", "val", "test")):
        files = {w: f"dataset/{w}/0000000{number}_NO_01.wav" for w in ("backward", "zoom in")}
        put(root / f"{name}.csv", "file,class\n" + "".join(f"{f},{w}\n" for w, f in files.items()))
        for file in files.values():
            put_audio(root / file)
    data = prepare(root.parent)
    assert labels(data, root)["dataset/zoom in/00000001_NO_01.wav"] == (
        "dev",
        "00000001",
        "zoom_in",
    )
    assert lines(data / "dict/lexicon.txt") == ["backward b a c k w a r d", "zoom_in z o o m i n"]


@pytest.mark.parametrize(
    ("word", "units"),
    [
        ("\u09aa\u09be\u09df", ["\u09aa", "\u09be", "\u09af\u09bc"]),  # NFC splits off this nukta
        ("\u0995\u09c7\u09be", ["\u0995", "\u09cb"]),  # one vowel sign typed as two
        ("\u0995\u09cd\u200c\u09b7", ["\u0995", "\u09b7"]),  # virama and non-joiner
        ("\u09b8\u09a4\u09cd\u200d", ["\u09b8", "\u09a4"]),  # khanda ta, in either spelling
        ("\u09b8\u09ce", ["\u09b8", "\u09a4"]),
        ("\u09f0\u09b0\u09f1\u09ac", ["\u09f0", "\u09b0", "\u09f1", "\u09ac"]),
        ("\u09b9\u09be\u0981\u09b9", ["\u09b9", "\u09be", "\u0981", "\u09b9"]),
        ("L'E\u0301te\u0301", ["l", "é", "t", "é"]),
        ("\u0646\u064e\u0640\u0645\u0652", ["\u0646", "\u064e", "\u0645"]),
        ("한", ["\u1112", "\u1161", "\u11ab"]),
    ],
)
def test_spelling_in_units(word, units):
    assert spell(word) == units


def test_look_alike_spellings_are_one_word(root, caplog):
    spellings = [
        "\u09aa\u09df",
        "\u09aa\u09af\u09bc",
        "\u09aa\u200c\u09df",
        "\u09b0",
        "\u09f0",
        "\u09f0",
    ]
    rows = (f"{r[0]},{word},{r[2]}\n" for r, word in zip(ROWS, spellings, strict=True))
    put(root / "list.csv", "file,word,speaker\n" + "".join(rows))
    lexicon = table(prepare(root) / "dict/lexicon.txt")
    assert list(lexicon) == ["\u09aa\u09af\u09bc", "\u09f0"]
    assert "\u09b0 as \u09f0" in caplog.text


def test_no_recording_is_lost_without_its_name(tmp_path, caplog):
    root, expected = word_tree(tmp_path, "{word}/{speaker}.wav")
    for name in ("test/anil.m4a", "test/ravi.m4a", "test/tara.pcm"):
        put(root / name, "not readable")
    put_audio(root / "test/uma.ulaw", rate=8000, container="RAW", subtype="ULAW")
    assert set(labels(prepare(root), root)) == {*expected, "test/uma.ulaw"}
    assert "ravi.m4a: cannot be decoded" in caplog.text
    assert "tara.pcm: has no header" in caplog.text
    assert "anil.m4a: passed over: another coding" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "rice\tধান\tdh a n\nzoom in\tcafé\n",
        'My words\r\n"Rice";"ধান";"dh a n"\r\n"zoom in";"café";""\r\n',
        "Note,Phones,Word,Folder\nx,dh a n,ধান,rice\ny,,café,zoom in\n",
    ],
)
def test_a_word_table_gives_spellings_and_phones(tmp_path, text):
    root, _ = word_tree(tmp_path, "{word}/{speaker}.wav", words=("rice", "zoom in"))
    put(root / "words.tsv", text)
    data = prepare(root)
    assert list(table(data / "test/text").values()) == ["ধান", "café"]
    assert lines(data / "dict/lexicon.txt") == ["café c a f é", "ধান dh a n"]


def test_the_word_table_may_be_named_in_capitals(tmp_path):
    root, _ = word_tree(tmp_path, "{word}/{speaker}.wav", words=("rice", "dal"))
    put(root / "Words.TSV", "rice\tধান\ndal\tডাল\n")
    assert set(table(prepare(root) / "test/text").values()) == {"ধান", "ডাল"}
