import re
import subprocess

import numpy as np
import pytest

from ivadapt.errors import IvadaptError
from ivadapt.evaluate.errors import ErrorCounts
from ivadapt.evaluate.options import ScoreOptions
from ivadapt.evaluate.sclite import find_tools, score_ctm
from ivadapt.evaluate.scores import score_transcripts
from ivadapt.io.text import read_transcripts
from support.programs import require_program
from support.work_folder import ARABIC, ASSAMESE, ENGLISH, garble, write_lines

GLM = """;; rules for the tests
* name "tests"
* desc "tests"
* format = 'NIST1'
* max_nrules = '10'
* copy_no_hit = 'T'
* case_sensitive = 'F'
OK => OKAY / [ ] __ [ ]
;; INPUT_DEPENDENT_APPLICATION = "ctm"
[KETTLE'S] => [{KETTLE'S / KETTLE IS}] / [ ] __ [ ]
"""


@pytest.fixture
def sctk():
    require_program("sctk", "sclite")


@pytest.fixture
def files(tmp_path):
    """Write an STM, a CTM and the GLM, under names that a shell would trip on."""

    def write(stm, ctm):
        paths = [tmp_path / f"it's $(x) {name}" for name in ("stm", "ctm", "glm")]
        for path, text in zip(paths, (stm, ctm, GLM), strict=True):
            path.write_text(text, "utf-8")
        return paths

    return write


def timed(side, words, start=0.0):
    return "".join(f"{side} {start + 0.1 * (i + 1):.2f} 0.05 {w}\n" for i, w in enumerate(words))


def as_nist(refs, hyps):
    stm = "".join(f"{key} A {key[:4]} 0 9 {' '.join(words)}\n" for key, words in refs.items())
    return stm, "".join(timed(f"{key} A", words) for key, words in hyps.items())


def sclite_on_text(folder, refs, hyps):
    """The totals of sclite's own summary of two transcript files."""
    for name, transcripts in (("ref", refs), ("hyp", hyps)):
        lines = (f"{' '.join(words)} (s_{i})\n" for i, words in enumerate(transcripts.values()))
        (folder / name).write_text("".join(lines), "utf-8")
    command = [
        find_tools() / "sclite",
        "-r",
        "ref",
        "-h",
        "hyp",
        "-i",
        "spu_id",
        "-o",
        "rsum",
        "stdout",
    ]
    summary = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    _, words, _, sub, dels, ins, *_ = map(
        int, re.findall(r"\d+", re.search(r"\| Sum .*", summary)[0])
    )
    return ErrorCounts(words, ins, dels, sub)


@pytest.mark.parametrize("name", ["hyp.txt", "hyp_rescored.txt"])
def test_our_counts_equal_sclites_on_plain_text(sctk, reference, tmp_path, files, name):
    refs, hyps = (read_transcripts(reference / "an4" / "test" / each) for each in ("text", name))
    ours = score_transcripts(refs, hyps, ScoreOptions()).total
    assert ours == sclite_on_text(tmp_path, refs, {key: hyps[key] for key in refs})
    stm, ctm, glm = files(*as_nist(refs, hyps))
    assert score_ctm(stm, ctm).total == ours
    assert score_ctm(stm, ctm, glm).total == ours


def test_alignments_read_back_add_up_to_sclites_summary(sctk, tmp_path, files):
    generator = np.random.default_rng(0)
    vocabulary = [*ENGLISH, *ARABIC, *ASSAMESE, "A:B", "C,D", '"Q"', "IT'S"]
    refs = {f"u{i:03d}": list(generator.choice(vocabulary, i % 9)) for i in range(200)}
    hyps = {key: garble(words, vocabulary, 0.5, generator) for key, words in refs.items()}
    stm, ctm, _ = files(*as_nist(refs, hyps))
    assert score_ctm(stm, ctm).total == sclite_on_text(tmp_path, refs, hyps)


def test_hub5s_rules_forgive_what_plain_text_would_count(sctk, cli, files):
    stm = (
        "sw_1 A x 10 12 <O,sw,F> <B_ASIDE> OKAY B B C WELL-KNOWN { A / @ } <E_ASIDE>\n"
        "sw_1 A x 0 2 <O,sw,F> ((%HESITATION) THE KETTLE IS (BR-) BROKEN\n"
        "sw_1 A x 5 7 IGNORE_TIME_SEGMENT_IN_SCORING\n"
    )
    ctm = timed("sw_1 A", ["[noise]", "ok", "b._b._c.", "well", "known", "<unk>"], 10)
    ctm += timed("sw_1 A", ["uh", "the", "kettle's", "bro-", "broken"]) + timed("sw_1 A", ["x"], 5)
    stm, ctm, glm = files(stm, ctm)
    result = cli("score", "--stm", stm, "--glm", glm, "--per-utterance", ctm)
    assert result.stdout.startswith("%WER 0.00 [ 0 / 12,")
    assert "Scored 2 sentences" in result.stdout
    assert "sw_1-A_001000-001200" in result.stdout


@pytest.mark.parametrize("with_glm", [False, True])
@pytest.mark.parametrize("heard", ["", "b", "ac"])
def test_a_side_without_words_counts_as_deleted(sctk, cli, files, heard, with_glm):
    stm = "".join(f"{side} A {side} 0 1 YES\n" for side in "abc")
    stm, ctm, glm = files(stm, "".join(timed(f"{side} A", ["yes"]) for side in heard))
    scores = score_ctm(stm, ctm, glm if with_glm else None)
    assert scores.total == ErrorCounts(3, deletions=3 - len(heard))
    assert {u.speaker for u in scores.utterances.values() if u.hyp} == set(heard)
    assert ("holds no words" in cli("score", "--stm", stm, ctm).stderr) == (not heard)


@pytest.mark.parametrize(
    ("stm", "ctm", "message"),
    [
        ("a A s 0 1 YES\n", "b A 0 1 yes\n", "b channel A, which .* lacks"),
        ("a A s 0 1 YES\n", ";; comment\na A 0,5 1 yes\n", "ctm: line 2: '0,5' is not a time"),
        ("a A s 0 1 YES\n", "a yes\n", "ctm: line 1: has 2 fields"),
        ("a A s 2 1 YES\n", "", "stm: line 1: the segment ends before"),
        ("a A s 0 1 \x1b[32mYES\n", "", "stm: line 1: holds U.001B"),
        (";; nothing\n", "", "holds no segments"),
    ],
)
def test_damaged_files_are_refused_by_line(files, stm, ctm, message):
    with pytest.raises(IvadaptError, match=message):
        score_ctm(*files(stm, ctm))


@pytest.mark.parametrize("text", ["", "yes y eh s\nno n ow\n"])
def test_a_file_that_is_no_glm_is_refused(sctk, files, text):
    stm, ctm, glm = files("a A s 0 1 YES\n", "a A 0 1 yes\n")
    glm.write_text(text)
    with pytest.raises(IvadaptError, match="glm: is not a GLM"):
        score_ctm(stm, ctm, glm)


def test_missing_tools_are_named(files, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(IvadaptError, match="apt install sctk"):
        score_ctm(*files("a A s 0 1 YES\n", ""))


def test_report_uses_sclite_only_when_every_system_has_a_ctm(sctk, cli, tmp_path):
    data, hyp = tmp_path / "data" / "test", tmp_path / "hyp" / "test"
    write_lines(data / "text", {"u": "OKAY THEN"})
    write_lines(data / "utt2spk", {"u": "ann"})
    write_lines(data / "segments", {"u": "rec 0 2"})
    write_lines(data / "reco2file_and_channel", {"rec": "sw_1 A"})
    write_lines(data / "spk2age", {"ann": "9"})
    (data / "stm").write_text("sw_1 A sw_1_A 0 2 OKAY THEN\n")
    (data / "glm").write_text(GLM)
    for system in ("si", "ivn"):
        write_lines(hyp / f"{system}.txt", {"u": "OK THEN"})
    (hyp / "si.ctm").write_text(timed("sw_1 A", ["ok"]))

    plain = cli("report", tmp_path)
    assert "no CTM for ivn" in plain.stderr
    assert plain.stdout.splitlines()[-1].split()[3:6] == ["2", "1", "50.00"]

    (hyp / "ivn.ctm").write_text(timed("sw_1 A", ["ok", "then"]))
    nist = cli("report", tmp_path)
    assert nist.stdout.splitlines()[-1].split()[3:7] == ["2", "0", "0.00", "100.00"]
    assert "sclite" in nist.stdout
    assert "sclite" in (tmp_path / "report.html").read_text("utf-8")
    assert "\tage\tchildren\t" in (tmp_path / "breakdown.tsv").read_text()
