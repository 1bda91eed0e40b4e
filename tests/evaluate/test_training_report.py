import csv
import html
import re

import pytest

from ivadapt.evaluate.coverage import Coverage
from ivadapt.evaluate.evaluation import Evaluation
from ivadapt.evaluate.options import ScoreOptions
from ivadapt.evaluate.scores import ScoredSet, score_transcripts
from ivadapt.evaluate.training_report import write_training_report
from support.work_folder import training_report


def coverage_of(takes, lexicon=None):
    texts = {f"{word}-{n}": [word] for word, count in takes.items() for n in range(count)}
    speakers = {key: f"s{int(key.rpartition('-')[2]) % 2}" for key in texts}
    return Coverage(texts, speakers, lexicon or {word: {tuple(word): 1.0} for word in takes})


def test_errors_are_counted_by_word_by_speaker_and_by_kind():
    refs = {"a": ["go", "left"], "b": ["go", "right"], "c": ["left"], "d": ["stop"]}
    hyps = {"a": ["no", "left"], "b": ["no", "right", "now"], "c": ["left"], "d": []}
    scores = score_transcripts(refs, hyps, ScoreOptions())
    found = Evaluation(scores.with_speakers(dict(zip("abcd", "xxyy", strict=True)), ""), "si")
    assert list(found.by_word.items())[:2] == [("go", (2, 2)), ("stop", (1, 1))]
    assert found.confusions == [("go", "no", 2), ("", "now", 1), ("stop", "", 1)]
    assert [(name, each.rate) for name, each in found.by_speaker.items()] == [("x", 75), ("y", 50)]
    assert "forced choice" in str(found) and "4 / 6" in str(found)


def test_few_takes_are_few_in_themselves_or_beside_the_rest():
    takes = {"yes": 40, "no": 40, "stop": 40, "help": 12, "again": 1}
    assert coverage_of(takes).few_takes == [("again", 1, 1), ("help", 12, 2)]
    assert len(coverage_of({"yes": 2, "no": 2}).few_takes) == 2


def test_words_within_a_phone_sound_alike():
    phones = {"two": "t u", "too": "t u", "shoe": "S u", "a": "eI", "i": "aI", "stop": "s t A p"}
    lexicon = {word: {tuple(each.split()): 1.0} for word, each in phones.items()}
    lexicon["zoo"] = {("z", "u"): 1.0}
    coverage = coverage_of(dict.fromkeys(phones, 3), lexicon)
    assert coverage.sound_alikes == [("two", "too", 0), ("too", "shoe", 1), ("two", "shoe", 1)]
    assert "z" in coverage.missing_letters + coverage.missing_phones


@pytest.mark.parametrize("typo", ["sevn", "seevn", "sevven", "sevem", "Seven"])
def test_a_word_seen_once_beside_a_near_twin_is_a_typo(typo):
    takes = {"seven": 3, "eleven": 4, "nine": 4, "mine": 4, "zero": 1, "a": 4, "b": 1, typo: 1}
    assert coverage_of(takes).likely_typos == [(typo, "seven", 3, f"{typo}-0")]


def test_a_rare_word_of_a_dictionary_is_no_typo_in_sentences():
    texts = {f"u{n}": ["EIGHT", "EIGHT", "SIX"] for n in range(5)} | {"v": ["EIGHTH", "EIHGT"]}
    lexicon = {"EIGHTH": {("EY", "T", "TH"): 1.0}, "EIHGT": {tuple("eihgt"): 1.0}}
    assert [typo.word for typo in Coverage(texts, {}, lexicon).likely_typos] == ["EIHGT"]


@pytest.mark.parametrize(
    ("words", "missing", "not_missing"),
    [
        (["Quick", "brown", "fox"], "azt", "qQkب"),
        (["واحد", "اثنان"], "بظ", "واa"),
        (["یک", "دو"], "ب", "كيد"),
        (["যোৰহাট"], "কী", "রযো"),
    ],
)
def test_uncovered_letters_are_of_the_corpuss_own_script(words, missing, not_missing):
    found = set(coverage_of(dict.fromkeys(words, 2)).missing_letters)
    assert found >= set(missing) and found.isdisjoint(not_missing)


def text_of(folder):
    body = (folder / "report.html").read_text("utf-8").partition("<body>")[2]
    return html.unescape(re.sub(r"<[^>]*>", "", body))


def test_the_page_opens_with_the_rates_and_goes_on_to_the_advice(tmp_path):
    report = training_report()
    printed = write_training_report(tmp_path, report)
    rates = [f"{scores.total.rate:.1f}%" for scores in (report.clean, report.conditions["line"])]
    order = [f"{rates[0]} on clean speech", "95% interval", f"{rates[1]} on a simulated telephone"]
    order += ["forced choice", "by word", "by speaker", "confusions", "few takes", "sound alike"]
    order += ["no recording covers", "worst.wav", "mild.wav", "Likely typos", "KETLE"]
    assert re.search(".*".join(map(re.escape, order)), text_of(tmp_path))
    assert rates[0] in printed[0] and "KETLE for KETTLE" in printed[-2]
    with (tmp_path / "suspect-labels.tsv").open(encoding="utf-8") as file:
        header, worst, mild = csv.reader(file, delimiter="\t")
    assert (header[0], worst[0]) == ("path", report.suspects[1].path)
    assert dict(zip(header, mild, strict=True))["end"] == "3.500"


def test_a_check_that_flatters_or_is_missing_says_so(tmp_path):
    assert "flatters" in training_report(held_out="takes").headline[-1]
    write_training_report(tmp_path, training_report(clean=ScoredSet({}), conditions={}))
    assert "the error rate is unknown" in text_of(tmp_path)
