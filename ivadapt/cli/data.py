"""Commands that fetch, make, prepare and check corpora."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ivadapt.cli.framework import options_from, subcommand, with_workers
from ivadapt.corpora.options import OPEN_CORPORA, CorpusOptions, DemoOptions
from ivadapt.errors import IvadaptError

if TYPE_CHECKING:
    from ivadapt.io.data.directory import DataDir
    from ivadapt.io.data.validation import Validation
    from ivadapt.parallel.workers import Workers

log = logging.getLogger(__name__)


@subcommand("make-demo-corpus", example="ivadapt make-demo-corpus demo-corpus")
@options_from(DemoOptions, "options")
@click.argument("corpus_dir", type=click.Path(path_type=Path))
def make_demo_corpus_command(options: DemoOptions, corpus_dir: Path) -> None:
    """Synthesise a small voice-search corpus in many voices.

    The speech is synthetic, from espeak-ng (pip install espeakng-loader). The dev and test
    voices are not heard in training. CORPUS_DIR is then ready for prepare-corpus.
    """
    from ivadapt.corpora.demo.make import make_demo_corpus

    make_demo_corpus(corpus_dir, options)


@subcommand("download-corpus", example="ivadapt download-corpus an4 corpora/an4")
@click.option("--url", help="Another address of the same zip or tar archive, such as a mirror's.")
@click.argument("name", type=click.Choice(list(OPEN_CORPORA)))
@click.argument("corpus_dir", type=click.Path(path_type=Path))
def download_corpus_command(url: str | None, name: str, corpus_dir: Path) -> None:
    """Download and unpack one of the open corpora.

    An interrupted download resumes when the command is run again. CORPUS_DIR appears only
    when it is complete, and is left alone if it holds the corpus already.
    """
    from ivadapt.corpora.download import download_corpus

    download_corpus(name, corpus_dir, url)


@subcommand("simulate-calls", example="ivadapt simulate-calls --nj 2 speechocean762 calls")
@with_workers
@click.argument("speechocean_dir", type=click.Path(path_type=Path))
@click.argument("out_dir", type=click.Path(path_type=Path))
def simulate_calls_command(workers: "Workers", speechocean_dir: Path, out_dir: Path) -> None:
    """Turn speechocean762 into simulated telephone calls.

    Speakers are paired, and each side gets its own band, level and noise, seeded by the
    speaker's id. OUT_DIR has the layout of Switchboard-1 and Hub5 2000, for prepare-corpus.
    """
    from ivadapt.corpora.calls import simulate_calls

    simulate_calls(speechocean_dir, out_dir, workers)


@subcommand(
    "prepare-corpus", example="ivadapt prepare-corpus --lexicon lexicon.txt recordings data"
)
@options_from(CorpusOptions, "options")
@click.option("--print-layout", is_flag=True, help="Only print the name of the corpus's layout.")
@click.option("--dry-run", is_flag=True, help="Show what would be prepared, and write nothing.")
@click.argument("corpus_dir", type=click.Path(path_type=Path))
@click.argument("data_dir", type=click.Path(path_type=Path), required=False)
def prepare_corpus_command(
    options: CorpusOptions,
    print_layout: bool,
    dry_run: bool,
    corpus_dir: Path,
    data_dir: Path | None,
) -> None:
    """Check a corpus and write it as Kaldi data directories.

    DATA_DIR receives train/, test/, dict/ and about.txt, and dev/ and lm.arpa where there
    are such. The corpus is never changed. Without a lexicon, one is built from letters.
    The command says what it took the corpus to be, and names the files that it passed over.

    \b
    Layouts:
      kaldi            train/ [dev/] [test/] with wav.scp, text and utt2spk, or one such folder
      lhotse           manifests of recordings and supervisions, or of cuts
      word-list        CSV, TSV or JSON lists with columns such as file, text, speaker and set;
                       Common Voice, LibriSpeech, OpenSLR, LJSpeech, FLEURS and the like
      transcript-files a .txt, .lab, .TextGrid, .eaf or subtitles for each audio file,
                       beside it or in a parallel tree
      word-folders     a folder of audio files for each word
      collected        what collect recorded, and what serve --capture kept
      speechocean762, an4, arabic-commands, wsjcam0, switchboard
                       as published
    """
    from ivadapt.corpora.prepare import divided_corpus, prepare_corpus
    from ivadapt.corpora.reading import find_layout
    from ivadapt.corpora.summary import passed_over_lines, summary_lines

    if print_layout:
        click.echo(find_layout(corpus_dir, options)[0])
    elif dry_run:
        corpus = divided_corpus(corpus_dir, options)
        click.echo("\n".join(summary_lines(corpus)))
        for line in passed_over_lines(corpus):
            click.echo(f"passed over: {line}")
    elif data_dir is None:
        raise click.UsageError("Missing argument 'DATA_DIR'.")
    else:
        prepare_corpus(corpus_dir, data_dir, options)


@subcommand("validate-data", example="ivadapt validate-data --lexicon lexicon.txt data/train")
@click.option("--lexicon", metavar="FILE", help="Also report the words that this lexicon lacks.")
@click.option("--fix", metavar="OUT", help="Write a repaired copy to this folder.")
@click.option(
    "--audio",
    type=click.Choice(["none", "headers", "decode"]),
    default="headers",
    show_default=True,
    help="How far to check the audio. Converters in wav.scp are run unless this is none.",
)
@click.argument("directory", metavar="DIR")
def validate_data_command(lexicon: str | None, fix: str | None, audio: str, directory: str) -> None:
    """List every fault of a data directory, with its line.

    Errors make the command fail; warnings do not. With --fix, DIR is left alone, and the copy is
    sorted, clean UTF-8, without repeated lines and without the utterances that cannot be used.
    """
    from ivadapt.io.data.validation import validate, write_repaired

    validation = validate(Path(directory), audio)
    for finding in validation.findings:
        click.echo(finding)
    lexicon_fault = _check_words(validation, lexicon) if lexicon else None
    if lexicon_fault:
        click.echo(f"error: {lexicon_fault}")
    if fix:
        write_repaired(validation, Path(fix))
    click.echo(f"{fix or directory}: {_summary(validation)}")
    errors = (0 if fix else validation.errors) + bool(lexicon_fault)
    if errors:
        remedy = "mend the lines named" if fix else "mend them, or write a copy with --fix OUT"
        raise IvadaptError(f"{directory}: {errors} error{'s' * (errors > 1)} found; {remedy}")


@subcommand("subset-data", example="ivadapt subset-data --shortest data/train 500 data/short")
@click.option("--first", is_flag=True, help="Take the first COUNT utterances.")
@click.option("--last", is_flag=True, help="Take the last COUNT utterances.")
@click.option("--shortest", is_flag=True, help="Take the COUNT shortest utterances.")
@click.option("--speakers", is_flag=True, help="Take whole speakers until there are COUNT or more.")
@click.option("--per-spk", is_flag=True, help="Take up to COUNT utterances of each speaker.")
@click.option("--spk-list", metavar="FILE", help="Take these speakers, in place of a COUNT.")
@click.option("--utt-list", metavar="FILE", help="Take these utterances, in place of a COUNT.")
@click.argument("data_dir", type=click.Path(path_type=Path))
@click.argument("rest", metavar="[COUNT] OUT_DIR", nargs=-1, required=True)
def subset_data_command(data_dir: Path, rest: tuple[str, ...], **ways: bool | str | None) -> None:
    """Write part of a data directory, as Kaldi's subset_data_dir.sh does.

    With no option, the COUNT utterances are spread evenly over DATA_DIR. Tables such as
    spk2gender and feats.scp are cut down too.
    """
    from ivadapt.io.data.selection import choose, listed, read_with_features

    way, *others = [name.replace("_", "-") for name, value in ways.items() if value] or ["spread"]
    listing = ways["spk_list"] or ways["utt_list"]
    if others:
        raise click.UsageError(f"Give either --{way} or --{others[0]}.")
    if len(rest) != (1 if listing else 2):
        wanted = f"With --{way}, give only OUT_DIR" if listing else "Give COUNT and OUT_DIR"
        raise click.UsageError(f"{wanted} after DATA_DIR.")
    data = read_with_features(data_dir)
    if listing:
        keys = listed(data, Path(str(listing)), way == "spk-list", data_dir)
    else:
        keys = choose(data, click.IntRange(min=1)(rest[0]), way, data_dir)
    _write_data(data.subset(keys), Path(rest[-1]))


@subcommand("combine-data", example="ivadapt combine-data data/all data/train data/dev")
@click.argument("out_dir", type=click.Path(path_type=Path))
@click.argument(
    "data_dirs", metavar="DATA_DIR...", nargs=-1, required=True, type=click.Path(path_type=Path)
)
def combine_data_command(out_dir: Path, data_dirs: tuple[Path, ...]) -> None:
    """Join data directories, as Kaldi's combine_data.sh does.

    OUT_DIR comes first. A key that means different things in two directories is an error, and a
    table such as spk2gender is kept only if all of them have it.
    """
    from ivadapt.io.data.selection import combine, read_with_features

    _write_data(combine({folder: read_with_features(folder) for folder in data_dirs}), out_dir)


def _write_data(data: "DataDir", folder: Path) -> None:
    data.write(folder)
    log.info("%s: %d utterances, %d speakers", folder, len(data.utt2spk), len(data.spk2utt))


def _check_words(validation: "Validation", lexicon: str) -> str | None:
    """Warn of unknown words, and return what is wrong if the lexicon cannot serve."""
    from ivadapt.graph.lexicon import read_lexicon
    from ivadapt.graph.unknown_words import report_unknown_words

    text = validation.folder / "text"
    try:
        vocabulary = read_lexicon(lexicon)
        if not text.exists():
            return f"{text}: no such file, so there are no words to look up in {lexicon}"
        transcripts = (validation.usable and validation.usable.text) or {}
        words = (word for words in transcripts.values() for word in words)
        report_unknown_words(words, vocabulary, str(text))
    except IvadaptError as error:
        return str(error)
    return None


def _summary(validation: "Validation") -> str:
    if validation.usable is None:
        return "not all of its files can be read"
    kept, speakers = len(validation.usable.utt2spk), len(validation.usable.spk2utt)
    summary = f"{kept} of {validation.utterances} utterances usable, speakers: {speakers}"
    if validation.seconds is not None:
        summary += f", audio: {validation.seconds / 60:.1f} min"
    return summary
