"""The wsjcam0 and assamese recipes from end to end, on small corpora in their users' layouts."""

import gzip
import json
import shutil

import soundfile
import soxr

from support.corpus_trees import lines, put, put_audio
from support.encoders import from_hub
from support.recipes import BRIEF, check_sweep_repeats, errors, results, run_recipe, systems_of

QUICK = """
train-mono: {num-iters: 6}
train-tri: {num-iters: 4}
train-tri/first: {num-iters: 3}
train-tri/second: {num-iters: 4}
train-vtln: {num-iters: 3, num-cycles: 1, max-warp: 0.04, jitter: 0}
train-fmllr-bases: {num-iters: 3, num-bases: 10}
build-cluster-dict: {num-clusters: 6}
build-cluster-dict/published: {num-clusters: 8}
"""
QUICK += BRIEF
# Three kinds of voice, far enough apart that so small a test can tell whether clusters find them.
SPEEDS = (0.75, 1.0, 1.3)
ASSAMESE = {"yes": "ধান", "no": "আলু", "open": "পিয়াঁজ", "close": "সৰিয়হ"}


def run_quickly(name, tmp_path, *args, settings=""):
    work, quick = tmp_path / "my work", put(tmp_path / "quick.yaml", QUICK + settings)
    run_recipe(name, "--work", work, "--config", quick, *args)
    return work


def put_look_alike(root, an4, split, folder, first_id, count):
    """Copy `count` AN4 speakers under WSJCAM0's names, and return their lines of a .dot file."""
    audio = {path.stem: path for path in an4.rglob("*.flac")}
    by_speaker, dots = {}, []
    for line in lines(an4 / f"etc/an4_{split}.transcription"):
        text, _, key = line.replace("<s>", "").replace("</s>", "").strip(" )").rpartition("(")
        by_speaker.setdefault(key.split("-")[1], []).append((key, text.strip().title()))
    for number, utterances in enumerate(list(by_speaker.values())[:count]):
        speaker, own = f"c{first_id + number:02}", []
        for take, (key, text) in enumerate(utterances[:8]):
            name = f"{speaker}c02{take:02}"
            samples = soundfile.read(audio[key], dtype="int16")[0]
            samples = soxr.resample(samples, SPEEDS[number % len(SPEEDS)], 1)
            put_audio(root / folder / speaker / f"{name}.wv1", samples, container="NIST")
            own.append(f"{text} ({name})\n")
        put(root / folder / speaker / f"{speaker}c0200.dot", "".join(own))
        dots += own
    return "".join(dots)


def test_a_wsjcam0_look_alike_gives_every_row(cli, corpora, reference, tmp_path):
    an4, root = corpora / "an4", tmp_path / "wsjcam0/data/primary_microphone"
    put(root / "etc/si_tr.dot", put_look_alike(root, an4, "train", "si_tr", 0, 24))
    put_look_alike(root, an4, "test", "si_et_1", 30, 6)
    entries = (line.split() for line in lines(reference / "an4/dict/lexicon.txt"))
    beep = "".join(f"{w} {' '.join(phones).lower()}\n" for w, *phones in entries if w.isalpha())
    bigram = tmp_path / "bcb05cnp.z"
    bigram.write_bytes(gzip.compress((reference / "an4/lm.arpa").read_bytes()))
    lexicon = put(tmp_path / "beep/beep-1.0", beep)
    flags = ["--corpus", tmp_path / "wsjcam0", "--lexicon", lexicon, "--lm", bigram]
    work = run_quickly("wsjcam0", tmp_path, *flags, settings="perturb-data: {copies: 0}")
    rows, wrong = results(work), errors(work)
    assert list(rows) == systems_of("wsjcam0")
    assert float(rows["si"]["wer"]) < 50
    for name, least_gain in {"cat": 6, "cluster-ml-ml": 6, "cluster-omp": 4, "cluster": 1}.items():
        assert wrong["si"] - wrong[name] >= least_gain, wrong
    assert len(lines(work / "exp/clusters-published.txt")) == 8
    assert "sparse-coefficients" in (work / "report.html").read_text()
    check_sweep_repeats(cli, work, "cluster-omp", tmp_path / "sweep")


def run_assamese(corpora, tmp_path, *args, settings):
    """The recordings are Arabic: only their labels are Assamese."""
    table = []
    for folder, word in ASSAMESE.items():
        paths = sorted((corpora / "arabic-commands").rglob(f"{folder}/*_NO_01.*"))
        table += [f"{word};{path};{path.name[:8]}\n" for path in paths]
    put(tmp_path / "corpus/calls.csv", "".join(table), "utf-16")
    flags = ["--corpus", tmp_path / "corpus", "--columns", "word,audio,speaker"]
    return run_quickly("assamese", tmp_path, *flags, *args, settings=settings)


def test_a_list_of_assamese_words_needs_no_lexicon(corpora, tmp_path):
    settings = "perturb-data: {copies: 1}\nsystems: {cluster-omp-ml: null}\n"
    work = run_assamese(corpora, tmp_path, "--conditions", settings=settings)
    rows = results(work)
    assert list(rows) == [name for name in systems_of("assamese") if name != "cluster-omp-ml"]
    assert float(rows["cluster"]["wer"]) < 25
    said = {line.split()[1] for line in lines(work / "hyp/test/cluster.txt")}
    assert said == set(ASSAMESE.values())
    page = (work / "report.html").read_text()
    assert "Errors by simulated condition" in page and "pauses" in page


def test_whisper_tiny_learns_from_two_minutes_of_words(cli, corpora, tmp_path):
    from_hub("openai/whisper-tiny")
    flags = ["--encoder", "openai/whisper-tiny", "--stop-stage", "7"]
    work = run_assamese(corpora, tmp_path, *flags, settings="perturb-data: {copies: 0}")
    systems = {path.stem for path in work.glob("hyp/test/*.txt")}
    assert {"si", "cluster", "best", "best-swapped"} <= systems
    scored = cli("score", "--format=json", work / "data/test/text", work / "hyp/test/best.txt")
    assert json.loads(scored.stdout)["wer"] < 15
    shutil.rmtree(work / "encoder-cache")
    heard = cli("transcribe", "--model", work / "model", "--data", work / "data/test").stdout
    assert heard == (work / "hyp/test/best.txt").read_text()
