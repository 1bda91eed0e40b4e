"""Commands that score and report."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ivadapt.cli.framework import options_from, subcommand
from ivadapt.evaluate.options import ScoreOptions

if TYPE_CHECKING:
    from ivadapt.evaluate.scores import ScoredSet

format_option = click.option(
    "--format",
    "form",
    type=click.Choice(["text", "json"]),
    default="text",
    show_default=True,
    help="json is one object, with words, errors, and wer in percent.",
)


@subcommand(
    "score",
    example="""
    ivadapt score --compare hyp/test/ivector.txt data/test/text hyp/test/si.txt
    ivadapt score --stm data/test/stm --glm data/test/glm hyp/test/si.ctm
    """,
)
@options_from(ScoreOptions, "options")
@click.option("--interval", is_flag=True, help="Add the rate's 95% interval.")
@click.option("--per-speaker", is_flag=True, help="Add a row for each speaker.")
@click.option("--per-utterance", is_flag=True, help="Add each utterance, aligned word by word.")
@click.option("--utt2spk", metavar="FILE", help="The speakers, for --per-speaker and --compare.")
@click.option("--compare", metavar="HYP2", help="Add a paired comparison of HYP2 with HYP.")
@click.option("--stm", metavar="FILE", help="Score CTM with NIST's sclite; this replaces REF.")
@click.option("--glm", metavar="FILE", help="With --stm: apply Hub5's rules and these mappings.")
@format_option
@click.argument("files", nargs=-1, metavar="REF HYP")
def score_command(
    options: ScoreOptions,
    interval: bool,
    per_speaker: bool,
    per_utterance: bool,
    utt2spk: str | None,
    compare: str | None,
    stm: str | None,
    glm: str | None,
    form: str,
    files: tuple[str, ...],
) -> None:
    """Count word errors as Kaldi's compute-wer does.

    REF and HYP hold lines of `key word word ...`; either may be - for standard input. Kaldi's
    three lines come first, then any detail that is asked for.
    """
    from ivadapt.evaluate import json_output, printing
    from ivadapt.evaluate.scores import Comparison

    if per_speaker and not (utt2spk or stm):
        raise click.UsageError("--per-speaker needs --utt2spk")
    if stm:
        score = _nist_scorer(files, stm, glm, plain_only=bool(utt2spk) or options != ScoreOptions())
    elif glm:
        raise click.UsageError("--glm needs --stm, and a CTM file as HYP")
    else:
        score = _text_scorer(files, options, utt2spk)

    scores, measure = score(files[-1]), "CER" if options.cer else "WER"
    comparison = Comparison(scores, score(compare)) if compare else None
    if form == "json":
        found = json_output.score_report(scores, measure, comparison, per_speaker, per_utterance)
        click.echo(json.dumps(found, ensure_ascii=False))
        return
    blocks = [printing.kaldi_lines(scores, measure)]
    if interval:
        blocks[0].append(printing.interval_line(scores, measure))
    if compare and comparison:
        blocks.append(printing.comparison_lines(comparison, compare, measure))
    if per_speaker:
        blocks.append(printing.speaker_table(scores, measure))
    if per_utterance:
        blocks.append(printing.utterance_details(scores, measure))
    click.echo("\n\n".join("\n".join(lines) for lines in blocks))


def _text_scorer(
    files: tuple[str, ...], options: ScoreOptions, utt2spk: str | None
) -> Callable[[str], "ScoredSet"]:
    from ivadapt.evaluate.scores import read_words, score_transcripts
    from ivadapt.io.text import read_keyed

    if len(files) != 2:
        raise click.UsageError("give two files: REF and HYP")
    refs = read_words(files[0])
    speakers = read_keyed(utt2spk) if utt2spk else {}

    def score(hyp: str) -> "ScoredSet":
        scores = score_transcripts(refs, read_words(hyp), options, files[0], hyp)
        return scores.with_speakers(speakers, utt2spk) if utt2spk else scores

    return score


def _nist_scorer(
    files: tuple[str, ...], stm: str, glm: str | None, plain_only: bool
) -> Callable[[str], "ScoredSet"]:
    from ivadapt.evaluate.sclite import score_ctm

    if len(files) != 1:
        raise click.UsageError("with --stm, give one file: the CTM")
    if plain_only:
        raise click.UsageError("--mode, --cer, --ignore-case and --utt2spk do not go with --stm")
    return lambda ctm: score_ctm(stm, ctm, glm)


@subcommand("report", example="ivadapt report recipes/demo/work")
@click.option("--title", metavar="TEXT", help="For the page; unset, the recipe and its corpus.")
@click.argument("work_dir", type=click.Path(exists=True, file_okay=False, path_type=Path))
def report_command(title: str | None, work_dir: Path) -> None:
    """Score a recipe's systems; write its tables and page.

    Reads data/SET and hyp/SET/SYSTEM.txt in WORK_DIR, writes results.tsv, breakdown.tsv and
    report.html there, and prints the table. A set that has stm and glm files, and a CTM for
    each system, is scored by NIST's sclite.
    """
    from ivadapt.evaluate.report import write_report
    from ivadapt.workflow.title import experiment_title

    click.echo("\n".join(write_report(work_dir, title or experiment_title(work_dir))))


@subcommand(
    "plot-cluster-weights",
    example="ivadapt plot-cluster-weights ark:cluster-omp-ml.params.ark weights.svg",
)
@click.argument("params_rspec")
@click.argument("svg_out")
def plot_cluster_weights_command(params_rspec: str, svg_out: str) -> None:
    """Plot sparse coefficients against ML weights.

    The parameters are those of `adapt --method cluster-omp-ml`, which hold both.
    """
    from ivadapt.evaluate.cluster_plot import plot_cluster_weights

    plot_cluster_weights(params_rspec, svg_out)
