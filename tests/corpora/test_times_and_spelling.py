"""Times become segments, and typed text becomes words and units."""

import json

import numpy as np
import pytest

from ivadapt.io.data.directory import DataDir
from support.corpus_trees import lines, noise, prepare, put, put_audio, table

SPOKEN = [(0.5, 1.5, "sell rice"), (2.0, 3.0, "buy")]


def textgrid(tiers, short=False):
    out = ['File type = "ooTextFile"', 'Object class = "TextGrid"', ""]
    out += ["xmin = 0", "xmax = 4", "tiers? <exists>", f"size = {len(tiers) + 1}", "item []:"]
    out += ["item [1]:", 'class = "TextTier"', 'name = "bell"', "xmin = 0", "xmax = 4"]
    out += ["points: size = 1", "points [1]:", "number = 1", 'mark = "ding"']
    for number, (name, spans) in enumerate(tiers.items(), 2):
        spans = [(0, spans[0][0], ""), *spans]
        out += [f"item [{number}]:", 'class = "IntervalTier"', f'name = "{name}"', "xmin = 0"]
        out += ["xmax = 4", f"intervals: size = {len(spans)}"]
        for index, (start, end, text) in enumerate(spans, 1):
            out += [f"intervals [{index}]:", f"xmin = {start}", f"xmax = {end}", f'text = "{text}"']
    if short:
        out[3:] = [
            line.split(" = ")[-1].removeprefix("tiers? ") for line in out[3:] if line[-1] != ":"
        ]
    return "\n".join(out)


def eaf():
    slots = "".join(
        f'<TIME_SLOT TIME_SLOT_ID="t{ms}" TIME_VALUE="{ms}"/>' for ms in (500, 1500, 2000, 3000)
    )
    value = (
        "<ANNOTATION><{0} {1}><ANNOTATION_VALUE>{2}</ANNOTATION_VALUE></{0}></ANNOTATION>".format
    )
    times = 'ANNOTATION_ID="a{0}" TIME_SLOT_REF1="t{0}" TIME_SLOT_REF2="t{1}"'.format
    said = value("ALIGNABLE_ANNOTATION", times(500, 1500), "sell rice")
    said += value("ALIGNABLE_ANNOTATION", times(2000, 3000), "buy")
    french = value("REF_ANNOTATION", 'ANNOTATION_REF="a500"', "vendre")
    return (
        f'<?xml version="1.0"?><ANNOTATION_DOCUMENT><TIME_ORDER>{slots}</TIME_ORDER>'
        f'<TIER TIER_ID="default">{said}</TIER><TIER TIER_ID="French">{french}</TIER>'
        "</ANNOTATION_DOCUMENT>"
    )


def segments_of(data):
    """Each speaker's (start, end, words), whichever set they are in."""
    found = {}
    for folder in (DataDir.read(data / name) for name in ("train", "test")):
        for key, segment in folder.segments.items():
            times = round(segment.start, 3), round(segment.end, 3)
            found.setdefault(folder.utt2spk[key], []).append((*times, " ".join(folder.text[key])))
    return found


@pytest.fixture
def root(tmp_path):
    for who in ("amy", "bob"):
        put_audio(tmp_path / f"corpus/{who}/{who}.wav", noise(who, 4))
    return tmp_path / "corpus"


WORD_BY_WORD = [(0.5, 1, "sell"), (1, 1.5, "rice"), (1.5, 2, "sil"), (2, 3, "buy")]
LABELS = [
    (".lab", "5000000 10000000 sell -512.33\n10000000 15000000 rice -9\n20000000 30000000 buy 1.5"),
    (
        ".rec",
        "0 5000000 sil -1.0 !ENTER\n5000000 7000000 s -3.1 sell\n7000000 10000000 l -2.0\n"
        "10000000 15000000 r -2.2 rice\n15000000 20000000 sil -1.0 sil\n"
        "20000000 30000000 b -4.0 buy",
    ),
    (".txt", "0.500000\t1.500000\tsell rice\n\\\t100.0\t900.0\n2.000000\t3.000000\tbuy\n"),
    (".txt", "0,5\t1,5\tsell rice\n2\t3\tbuy\n"),
    (".txt", "0.5 1.5 sell rice 0.98\n2.0 3.0 buy 0.71\n"),
    (".txt", "5.0E-01\t1.5E+00\tsell rice\n2.0E+00\t3.0E+00\tbuy\n"),
    (".txt", "0,5;1,5;sell rice\n2;3;buy\n"),
    (".txt", '0.5,1.5,"sell, rice"\n2,3,buy\n'),
    (".txt", '"0.5"\t"1.5"\t"sell rice"\n"2"\t"3"\t"buy"\n'),
    (".txt", "500\t1500\tsell rice\n2000\t3000\tbuy\n"),
    (".txt", "00:00.5 00:01.5 sell rice\n00:02.0 00:03.0 buy\n"),
    (".txt", "[00:00.500 --> 00:01.500] Sell rice.\n[00:02.000 --> 00:03.000] buy\n".lower()),
    (".WRD", "8000 16000 sell\n16000 24000 rice\n32000 48000 buy\n"),
    (".lab", "separator ;\n#\n0.5 121 pau\n1.0 121 sell\n1.5 121 rice\n2.0 121 pau\n3.0 121 buy"),
    (
        ".srt",
        "1\n00:00:00,500 --> 00:00:01,500\n<i>sell</i>\nrice\n\n"
        "2\n00:00:02,000 --> 00:00:03,000\nbuy\n",
    ),
    (
        ".vtt",
        "WEBVTT\n\n00:00.500 --> 00:01.500 align:left\nsell rice\n\n00:02.000 --> 00:03.000\nbuy",
    ),
    (".TextGrid", textgrid({"phones": [(0.5, 3, "s")], "words": WORD_BY_WORD})),
    (".TextGrid", textgrid({"words": [(1, 2, "x")], "sentence": SPOKEN}, short=True)),
    (".textgrid", textgrid({"Mary": [(0.5, 1.5, '""sell"" rice'), SPOKEN[1]], "English": SPOKEN})),
    (".eaf", eaf()),
    (
        ".json",
        json.dumps(
            {
                "text": "all",
                "segments": [dict(zip(("start", "end", "text"), s, strict=True)) for s in SPOKEN],
            }
        ),
    ),
    (
        ".stm",
        ";; a comment\nWHO 1 WHO 0.5 1.5 <o,f0,male> sell rice\nWHO 1 WHO 2 3 buy\n"
        "WHO 1 gap 3 4 ignore_time_segment_in_scoring",
    ),
    (".ctm", "WHO A 0.5 0.5 sell 0.9\nWHO A 1.0 0.5 rice 0.9\nWHO A 2 1 buy 0.8\n"),
]


@pytest.mark.parametrize(("suffix", "text"), LABELS, ids=[suffix for suffix, _ in LABELS])
def test_timed_labels(root, suffix, text):
    for who, encoding in (("amy", "utf-8"), ("bob", "utf-16")):
        put(root / who / (who + suffix), text.replace("WHO", who), encoding)
    assert segments_of(prepare(root)) == {"amy": SPOKEN, "bob": SPOKEN}


def test_tiers_name_the_speakers_of_a_conversation(tmp_path):
    put_audio(tmp_path / "corpus/call.wav", noise("call", 4))
    tiers = {"Ann - words": SPOKEN[:1], "Ann - phones": SPOKEN, "Ben - words": SPOKEN[1:]}
    put(tmp_path / "corpus/call.TextGrid", textgrid(tiers))
    assert segments_of(prepare(tmp_path / "corpus")) == {"ann": SPOKEN[:1], "ben": SPOKEN[1:]}


def test_a_cut_textgrid_is_named(root, caplog):
    put_audio(root / "cat/cat.wav", noise("cat", 4))
    for who, end in (("amy", None), ("bob", None), ("cat", -30)):
        put(root / f"{who}/{who}.TextGrid", textgrid({"words": SPOKEN})[:end])
    assert set(segments_of(prepare(root))) == {"amy", "bob"}
    assert "cat.TextGrid: is not a whole TextGrid" in caplog.text


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("start,end", ("0.5,1.5", "2,3")),
        ("Start (ms),End (ms)", ("500,1500", "2000,3000")),
        ("begin_time,duration", ("0:00.5,1", "0:00:02,1.0")),
        ("onset,offset", ('"0,5","1,5"', "2,3")),
        ("offset,duration_ms", ("0.5,1000", "2,1000")),
        ("duration,start,stop", ("1.0,8000,24000", "1.0,32000,48000")),
        (None, ("0.5,1.5", "2.0,3.0")),
    ],
)
def test_a_lists_times(root, header, times):
    rows = [
        f"{who}.wav,{cells},{text}\n"
        for who in ("amy", "bob")
        for cells, (_, _, text) in zip(times, SPOKEN, strict=True)
    ]
    put(root / "list.csv", (f"file,{header},text\n" if header else "") + "".join(rows))
    assert segments_of(prepare(root)) == {"amy": SPOKEN, "bob": SPOKEN}


def test_a_cuts_times_and_channel(tmp_path):
    put_audio(tmp_path / "corpus/call.wav", np.stack([noise("A", 4), noise("B", 4)], 1))
    recording = {"id": "r", "sources": [{"type": "file", "channels": [0, 1], "source": "call.wav"}]}
    said = [
        {"start": start - 0.25, "duration": 1, "channel": side, "text": text, "speaker": f"s{side}"}
        for side, (start, _, text) in enumerate(SPOKEN)
    ]
    cut = {"id": "c", "start": 0.25, "recording": recording, "supervisions": said}
    put(tmp_path / "corpus/cuts.json", json.dumps([cut]))
    data = prepare(tmp_path / "corpus")
    assert segments_of(data) == {"s0": SPOKEN[:1], "s1": SPOKEN[1:]}
    found = lines(data / "train/segments") + lines(data / "test/segments")
    assert sorted(line.split()[-1] for line in found) == ["0", "1"]


def prepared(tmp_path, texts, lexicon=None):
    """The transcripts and the lexicon that come of `texts`, said by two speakers."""
    root, rows = tmp_path / "corpus", ["file\tspeaker\ttext\n"]
    for who in ("a", "b"):
        for number, text in enumerate(texts):
            put_audio(root / f"{who}{number:02d}.wav")
            rows.append(f"{who}{number:02d}.wav\t{who}\t{text}\n")
    put(root / "list.tsv", "".join(rows))
    if lexicon:
        put(root / "lexicon.txt", "".join(f"{word} x\n" for word in lexicon.split()))
    data = prepare(root)
    units = {word: phones.split() for word, phones in table(data / "dict/lexicon.txt").items()}
    return list(table(data / "train/text").values()), units


def test_punctuation_of_any_script_parts_words(tmp_path):
    cases = {
        "আলু,ধান টকা| টকা৷ ‘ধান’": "আলু ধান টকা টকা ধান",
        "है।आलू॥": "है आलू",
        "نعم،لا؟ ہاں۔نہیں": "نعم لا ہاں نہیں",
        "「はい」、いいえ。": "はい いいえ",
        "ሰላም፡ነው።": "ሰላም ነው",
        "¿sí?—no…yes/no--yes": "sí no yes no yes",
        "don’t re-do col·legi 3.5": "don't re-do col·legi 3.5",
        "'call home', yes": "call home yes",
        "goin' home &amp; ինչո՞ւ": "goin' home & ինչու",
        "yes (laughs) no [door slams] <noise> {cough}": "yes no",
        "yes(2) *sighs* no (clears throat), (হাঁহি) ++um++ （笑）": "yes no",
        "yes (or so they say) no (home) <unk>": "yes or so they say no home <unk>",
    }
    assert prepared(tmp_path, list(cases))[0] == list(cases.values())


def test_the_lexicon_decides_what_is_a_word(tmp_path):
    lexicon = "u.s. well known a/c 'tis laughs [noise] rice"
    texts = ["U.S., well-known; A/C.", "'Tis (laughs) [noise] ‘rice’,rice laughs"]
    assert prepared(tmp_path, texts, lexicon)[0] == [
        "u.s. well known a/c",
        "'tis [noise] rice rice laughs",
    ]


def test_case_follows_the_language_with_no_lexicon(tmp_path):
    texts, units = prepared(tmp_path, ["SIRA sıra sıra", "İyi iyi iyi Irmak", "Maße masse"])
    assert texts == ["sıra sıra sıra", "iyi iyi iyi Irmak", "Maße masse"]
    assert units["Irmak"] == list("ırmak")


def test_a_chillu_is_its_own_letter(tmp_path):
    texts, units = prepared(tmp_path, ["അവന്\u200d അവന്", "അവൻ അവന്\u200c"])
    assert texts == ["അവൻ അവന്"] * 2
    assert units == {"അവൻ": list("അവൻ"), "അവന്": list("അവന")}


def test_labels_that_letters_cannot_spell_get_whole_word_models(tmp_path, caplog):
    short = ["7", "1", "17", "৭", "七", "b", "#", "*", "mp3"]
    texts, units = prepared(tmp_path, [*short, "no"])
    assert texts == [*short, "no"] and units.pop("no") == ["n", "o"]
    assert min(map(len, units.values())) >= 4
    every = [unit for found in units.values() for unit in found]
    assert len(set(every)) == len(every)
    assert "9 label(s)" in caplog.text and "whole-word model" in caplog.text


def test_digits_in_running_speech_share_their_units(tmp_path):
    units = prepared(tmp_path, ["a 7 1", "dial 71"])[1]
    assert units["a"] == ["a"] and len(units["7"]) == 4
    assert units["71"] == units["7"] + units["1"]
