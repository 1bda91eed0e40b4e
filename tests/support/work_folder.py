"""Made-up work folders, with errors planted at random, for the report's tests."""

import json

import numpy as np

from ivadapt.evaluate.choosing import Candidate, choose_system
from ivadapt.evaluate.options import ScoreOptions
from ivadapt.evaluate.scores import score_transcripts
from ivadapt.evaluate.suspects import Suspect
from ivadapt.evaluate.training_report import TrainingReport
from ivadapt.io.curves import write_curve

ENGLISH = ["THE", "KETTLE", "IS", "BROKEN", "WE", "LIKE", "GREEN", "APPLES", "MARK", "GOES", "HOME"]
ARABIC = ["واحد", "اثنان", "ثلاثة", "أربعة", "يمين", "يسار", "إغلاق"]
ASSAMESE = ["গুৱাহাটী", "ডিব্ৰুগড়", "যোৰহাট", "তেজপুৰ", "শিৱসাগৰ", "লক্ষীমপুৰ"]
SYSTEMS = [
    *("si", "map", "mllr", "cat", "eigenvoice", "rsw", "cluster-ml-ml", "cluster-omp-ml"),
    *("cluster-omp-ml1", "cluster-omp", "cluster-lasso", "cluster", "cmllr-pooled", "best"),
]
ABOUT = "Synthetic: made-up words with errors planted at random."


def write_lines(path, mapping):
    path.parent.mkdir(parents=True, exist_ok=True)
    values = (v if isinstance(v, str) else " ".join(v) for v in mapping.values())
    path.write_text("".join(f"{k} {v}\n" for k, v in zip(mapping, values, strict=True)), "utf-8")


def write_run(path, durations, **fields):
    record = {"version": 1, "unit": "utterance", "cpu_seconds": 1.0, "estimate_seconds": 0.0}
    record |= {"audio_seconds": sum(durations.values()), "fallbacks": 0, "durations": durations}
    path.write_text(json.dumps(record | fields))


def garble(words, vocabulary, rate, generator):
    """Substitute, delete or insert around each word, with a chance of `rate` in all."""
    heard = []
    for word in words:
        luck, kind, other = (
            generator.random(),
            generator.random(),
            str(generator.choice(vocabulary)),
        )
        slip = [other] if kind < 0.6 else [] if kind < 0.8 else [word, other]
        heard += slip if luck < rate else [word]
    return heard


def training_report(**fields):
    """What `train` might find on words in three scripts, one of them mistyped."""
    generator, words = np.random.default_rng(0), [*ENGLISH, "MARKS", *ARABIC, *ASSAMESE]
    refs = {f"s{s}-{n}": [word] for s in range(6) for n, word in enumerate(words[s // 2 :])}
    refs["s0-typo"] = ["KETLE"]
    utt2spk = {key: key.partition("-")[0] for key in refs}

    def scored(rate):
        hyps = {key: garble(said, words, rate, generator) for key, said in refs.items()}
        return score_transcripts(refs, hyps, ScoreOptions()).with_speakers(utt2spk, "utt2spk")

    candidates = [Candidate("si", scored(0.3), 1), Candidate("ivector", scored(0.15), 1.5)]
    folder = "/home/someone/recordings/of/the/village/survey"
    made_up = {
        "title": "words",
        "choice": choose_system(candidates),
        "held_out": "speakers",
        "clean": candidates[1].scores,
        "conditions": {"line": scored(0.25)},
        "transcripts": refs,
        "utt2spk": utt2spk,
        "lexicon": {word: {tuple(word): 1.0} for word in words},
        "candidates": candidates,
        "suspects": [
            Suspect(f"{folder}/mild.wav", "HOME", "GOES", 1.5, "s1", "heard as another", 2.0, 3.5),
            Suspect(f"{folder}/worst.wav", ARABIC[0], ARABIC[1], 9.0),
        ],
        "notes": [ABOUT],
        "commands": ["ivadapt transcribe --model model query.wav"],
    }
    return TrainingReport(**made_up | fields)


def make_work_folder(folder, systems=SYSTEMS, sets=("test",), speakers=12, utterances=8):
    """Speakers take turns at English, Arabic and Assamese; the first half are children."""
    (folder / "data").mkdir(parents=True)
    (folder / "data" / "about.txt").write_text(ABOUT + "\n")
    (folder / "merged-config.yaml").write_text(
        "systems:\n" + "".join(f"  {s}: {{}}\n" for s in systems)
    )
    for seed, name in enumerate(sets):
        _make_set(folder, name, systems, speakers, utterances, seed)
    (folder / "exp" / "mono").mkdir(parents=True)
    rows = [
        {"iteration": i, "log_likelihood": -90 - 20 / i, "gaussians": 100 * i} for i in range(1, 12)
    ]
    write_curve(folder / "exp" / "mono" / "train.curve.tsv", rows)
    return folder


def _make_set(folder, name, systems, speakers, utterances, seed):
    generator = np.random.default_rng(seed)
    utt2spk = {f"s{s:02d}-{u}": f"s{s:02d}" for s in range(speakers) for u in range(utterances)}
    scripts = {key: (ENGLISH, ARABIC, ASSAMESE)[int(spk[1:]) % 3] for key, spk in utt2spk.items()}
    refs = {k: list(generator.choice(v, generator.integers(1, 10))) for k, v in scripts.items()}
    durations = {key: 0.5 + 0.4 * len(words) + generator.random() for key, words in refs.items()}
    ages = {f"s{s:02d}": "17" if s < speakers / 2 else "18" for s in range(speakers)}
    for file, mapping in {"text": refs, "utt2spk": utt2spk, "spk2age": ages}.items():
        write_lines(folder / "data" / name / file, mapping)
    for rank, system in enumerate(systems):
        rate = 0.43 if system == "mllr" else 0.4 - 0.01 * rank
        hyps = {}
        for index, (key, words) in enumerate(refs.items()):
            # Most utterances have the same luck in every system, as they do in real ones.
            luck = np.random.default_rng([seed, index, rank * (generator.random() < 0.15)])
            hyps[key] = garble(words, scripts[key], rate, luck)
        path = folder / "hyp" / name / f"{system}.txt"
        write_lines(path, hyps)
        write_run(
            path.with_suffix(".json"),
            durations,
            unit={"si": "none", "cmllr-pooled": "speaker"}.get(system, "utterance"),
            cpu_seconds=sum(durations.values())
            * (0.01 + (rank > 0) * generator.uniform(0.004, 0.02)),
            estimate_seconds=rank * 0.001 * len(refs),
        )
