"""What Kaldi's file names, and ours, say about text files. The first match counts."""

from typing import NamedTuple


class Role(NamedTuple):
    family: str
    about: str


_PHONE_LISTS = {
    "align_lexicon": "Each pronunciation of each word, by which word times are found.",
    "context_indep": "The phones that are modelled without their neighbours.",
    "disambig": "The extra phone symbols that keep the graph determinisable.",
    "extra_questions": "Sets of phones that the tree may ask about, beside those it learns.",
    "nonsilence": "The phones of speech.",
    "optional_silence": "The phone that may come between words.",
    "roots": "The phones under each root of the tree, and whether that root may be split.",
    "sets": "The phones that share a monophone model, a set on each line.",
    "silence": "The phones of silence and noise.",
    "wdisambig_phones": "The phone ids of the grammar's disambiguation symbols.",
    "wdisambig_words": "The word ids of the grammar's disambiguation symbols.",
    "wdisambig": "The disambiguation symbols of the grammar's back-off arcs.",
    "word_boundary": "Each phone's place in a word, by which word times are found.",
}

NAMED_FILES = {
    **{
        f"{name}.{suffix}": Role("phone list", about)
        for name, about in _PHONE_LISTS.items()
        for suffix in ("txt", "int", "csl")
    },
    "silence_phones.txt": Role("phone list", _PHONE_LISTS["silence"]),
    "nonsilence_phones.txt": Role("phone list", _PHONE_LISTS["nonsilence"]),
    "oov.txt": Role("phone list", "The word that stands for every word outside the lexicon."),
    "oov.int": Role("phone list", "The id of the word that stands for those outside the lexicon."),
    "lexicon*.txt": Role("lexicon", ""),
    "*.dic": Role("lexicon", ""),
    "*.dict": Role("lexicon", ""),
    "*-dict.text": Role("text", "The Mississippi State lexicon of Switchboard."),
    "*-trans.text": Role("text", "Mississippi State transcripts: key, start, end and words."),
    "*.scp": Role("script file", ""),
    "text": Role("transcripts", "The words that were spoken in each utterance."),
    "hyp*.txt": Role("transcripts", "The words that were recognised in each utterance."),
    "segments": Role("segments", ""),
    "spk2utt": Role("map", "The utterances of each speaker."),
    "utt2spk": Role("map", "The speaker of each utterance."),
    "spk2gender": Role("map", "The sex of each speaker."),
    "spk2age": Role("map", "The age of each speaker, in years."),
    "utt2dur": Role("map", "The length of each utterance, in seconds."),
    "reco2file_and_channel": Role("map", "Each recording's file and channel, for NIST scoring."),
    "utt2*": Role("map", "A value for each utterance."),
    "spk2*": Role("map", "A value for each speaker."),
    "clusters*.txt": Role("map", "The training speakers of each cluster."),
    "reco2*": Role("map", "A value for each recording."),
    "*stm": Role("STM", ""),
    "*ctm": Role("CTM", ""),
    "*glm": Role("text", "NIST's rules that map spellings to one form before scoring."),
    "*.pem": Role("text", "NIST's list of the stretches of each call that are to be recognised."),
    "about.txt": Role("text", "Where the corpus comes from; the report repeats this."),
    "model.yaml": Role("settings", "A model directory's search settings, silence and systems."),
    "frontend.yaml": Role("settings", "How audio becomes the features of the model beside it."),
    "merged-config.yaml": Role("settings", "The settings that a recipe ran with, by command."),
    "search.yaml": Role("settings", "The search settings that were tuned on held-out speakers."),
    "cmvn_opts": Role("settings", "Kaldi's options for mean and variance normalisation."),
    "delta_opts": Role("settings", "Kaldi's options for delta features."),
    "splice_opts": Role("settings", "Kaldi's options for splicing frames."),
    "*.conf": Role("settings", "Options in Kaldi's form."),
    "*.yaml": Role("settings", ""),
    "*.yml": Role("settings", ""),
    "ledger.json": Role("JSON", "What each stage read and wrote, so that a rerun can skip it."),
    "settings-used.jsonl": Role("JSON", "Digests of the settings that the last stage read."),
    "*.json": Role("JSON", ""),
    "*.jsonl": Role("JSON", ""),
    "results.tsv": Role("TSV", "A recipe's error rates, with a row for each set and system."),
    "*.tsv": Role("TSV", ""),
    "*.log": Role("log", ""),
    ".stages/lock": Role("text", "A lock that keeps a second run out of this work folder."),
    ".*.lock": Role("text", "A lock that keeps a second writer from the output of this name."),
}
