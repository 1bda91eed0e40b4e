"""WSJCAM0 (LDC95S24): read British English, as a merged tree or as copies of its discs.

Files are found by their names in lower case, since folders and case differ between copies.
An id is SSSTEEUU: speaker, type, block and utterance.
"""

import logging
import re
from pathlib import Path

from ivadapt.corpora.contents import Contents
from ivadapt.corpora.corpus import Corpus, Utterance
from ivadapt.corpora.files import own_credit
from ivadapt.corpora.language_model import arpa_vocabulary
from ivadapt.corpora.ldc.wsj import NOISE, read_beep, read_dot, read_id_list
from ivadapt.corpora.options import LayoutOptions
from ivadapt.errors import IvadaptError
from ivadapt.graph.dictionary import Dictionary
from ivadapt.tally import Tally

log = logging.getLogger(__name__)

ABOUT = "WSJCAM0 (Fransen et al., Cambridge University; LDC95S24): read British English."
MICROPHONE_SUFFIXES = {"head": ".wv1", "desk": ".wv2"}
USUAL_COUNTS = {"train": (7861,), "dev": (742, 374), "test": (1088, 368)}
BIGRAM_NAME = "bcb05cnp.z"
_AUDIO_NAME = re.compile(r"c[0-4][0-9a-z]{6}\.wv[12]")


def recognises(files: Contents) -> bool:
    return any(_AUDIO_NAME.fullmatch(path.name.lower()) for path in files.paths)


def read(files: Contents, options: LayoutOptions, tally: Tally) -> Corpus:
    root, paths = files.root, files.paths
    by_name = {path.name.lower(): path for path in reversed(paths)}
    dots = {path: read_dot(path) for path in paths if path.suffix.lower() == ".dot"}
    transcripts = {key: words for dot in dots.values() for key, words in dot.items()}
    suffix = MICROPHONE_SUFFIXES[options.microphone]
    corpus = Corpus(own_credit(root, ABOUT), {}, is_published=True)
    for name, keys in _choose_sets(root, dots, options).items():
        if len(keys) not in USUAL_COUNTS[name]:
            log.warning(
                "%s: %d utterances, where %d is usual", name, len(keys), USUAL_COUNTS[name][0]
            )
        corpus.sets[name] = []
        for key in sorted(keys):
            if key not in transcripts:
                tally.skip(key, "no .dot file has its transcript")
            elif key + suffix not in by_name:
                tally.skip(key, f"no {key}{suffix} below {root}")
            else:
                # Noises are trained on, but are no part of a reference.
                words = tuple(w for w in transcripts[key] if w != NOISE or name == "train")
                corpus.sets[name].append(Utterance(key, key[:3], str(by_name[key + suffix]), words))
    corpus.lm = Path(options.lm) if options.lm else by_name.get(BIGRAM_NAME)
    beep = Path(options.lexicon) if options.lexicon else by_name.get("beep-1.0")
    if beep is None:
        raise IvadaptError(f"{root}: WSJCAM0 has no lexicon; give BEEP with --lexicon beep-1.0")
    corpus.dictionary = _dictionary(corpus, beep, options)
    return corpus


def _choose_sets(
    root: Path, dots: dict[Path, dict[str, tuple[str, ...]]], options: LayoutOptions
) -> dict[str, set[str]]:
    def ids(wanted: str) -> set[str]:
        chosen = (
            path for path in dots if re.search(wanted, path.relative_to(root).as_posix(), re.I)
        )
        # Every speaker reads the same adaptation items, whose type is "a".
        return {key for path in chosen for key in dots[path] if key[3] != "a"}

    everything = ids("")
    train = ids(r"si_tr\.dot$") or {key for key in everything if key[1] in "012"}
    small_vocabulary = {key for key in everything - train if key[1] in "34" and key[3:6] == "c02"}
    dev = small_vocabulary & (ids(r"si_dt[^/]*\.dot$") or ids("si_dt"))
    if options.dev_list:
        dev = read_id_list(Path(options.dev_list))
    if options.test_list:
        test = read_id_list(Path(options.test_list))
        if not options.dev_list:
            # The list may take the development speakers; tune on others then.
            dev = _other_speakers(dev, test) or _other_speakers(small_vocabulary, test)
    else:
        test = _other_speakers(small_vocabulary, dev | ids("si_dt"))
    if not test:  # a copy without the evaluation sets
        dev, test = set(), dev
    return {name: keys for name, keys in (("train", train), ("dev", dev), ("test", test)) if keys}


def _other_speakers(keys: set[str], taken: set[str]) -> set[str]:
    speakers = {key[:3] for key in taken}
    return {key for key in keys if key[:3] not in speakers}


def _dictionary(corpus: Corpus, beep: Path, options: LayoutOptions) -> Dictionary:
    """BEEP has a quarter of a million words; a language model tells which can matter."""
    dictionary = read_beep(beep, Path(options.cmudict) if options.cmudict else None)
    trained = {word for utterance in corpus.sets.get("train", []) for word in utterance.words}
    if corpus.lm:
        wanted = trained | arpa_vocabulary(corpus.lm)
        dictionary.lexicon = {w: v for w, v in dictionary.lexicon.items() if w in wanted}
    if NOISE in trained:
        dictionary.add_noises({NOISE: "NSN"}, silence="SIL")
    return dictionary
