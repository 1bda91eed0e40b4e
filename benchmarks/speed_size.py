"""Build graphs and decode at the papers' size, beside Kaldi's own tools.

The model is a recipe's, grown to the iVector paper's number of Gaussians. The lexicon and text are
the corpus's own, filled up with synthetic words and sentences.
"""

import shlex
import shutil
import tempfile
from pathlib import Path

import click
import numpy as np

from benchmarks.speed_runs import FOLDER, SCALE, SEARCH, Bench
from ivadapt.acoustic.model import AcousticModel
from ivadapt.graph.lexicon import read_lexicon
from ivadapt.io.files.outputs import write_text
from ivadapt.io.kaldi.fst import read_fst
from ivadapt.io.text import read_keyed, write_keyed
from ivadapt.parallel.threads import hold_blas_to_one_thread

GAUSSIANS = 38121
SENTENCE_WORDS = 10

# What Kaldi's utils/format_lm.sh and utils/mkgraph.sh run.
MKGRAPH = """
arpa2fst --disambig-symbol='#0' --read-symbol-table=lang/words.txt lm.arpa G.fst
fsttablecompose lang/L_disambig.fst G.fst | fstdeterminizestar --use-log=true |
  fstminimizeencoded | fstpushspecial > LG.fst
fstcomposecontext --read-disambig-syms=lang/phones/disambig.int \\
  --write-disambig-syms=context.int ilabels LG.fst | fstarcsort --sort_type=ilabel > CLG.fst
make-h-transducer --disambig-syms-out=ids.int ilabels large/tree large/final.mdl > Ha.fst
fsttablecompose Ha.fst CLG.fst | fstdeterminizestar --use-log=true | fstrmsymbols ids.int |
  fstrmepslocal | fstminimizeencoded > HCLGa.fst
add-self-loops --self-loop-scale=0.1 --reorder=true large/final.mdl HCLGa.fst |
  fstconvert --fst_type=const > kaldi.fst
"""


def grow(bench: Bench, exp: Path) -> None:
    """large/, by splitting the Gaussians of the recipe's model and training them for two passes."""
    shutil.copytree(exp / "tri2", bench.work / "large", dirs_exist_ok=True)
    for flags in (f"--num-gaussians {GAUSSIANS}", "", ""):
        feats = shlex.quote(f"ark:{exp}/feats.ark")
        bench.run(f"acc-gmm-stats large/final.mdl {feats} ark:large/ali.ark gmm.acc")
        bench.run(f"update-gmm {flags} large/final.mdl gmm.acc large/final.mdl")


def prepare_test(bench: Bench, data: Path, every: int) -> None:
    for name in ("wav.scp", "text"):
        rows = sorted(read_keyed(data / "test" / name).items())
        write_keyed(bench.work / name, dict(rows[::every]))
    bench.run("compute-feats --config large/mfcc.conf scp:wav.scp ark:mfcc.ark")
    bench.run("transform-feats --front-end large ark:mfcc.ark ark:test.ark")


def write_language(work: Path, data: Path, num_words: int, num_tokens: int) -> None:
    """A synthetic word sounds like the start of one real word and the end of another.

    The synthetic text draws all words by Zipf's law, the real ones being the commonest.
    """
    rng, real = np.random.default_rng(0), read_lexicon(data / "dict/lexicon.txt")
    entries = [(word, phones) for word, variants in real.items() for phones in variants]
    words = list(real)
    for number, pair in enumerate(rng.integers(len(entries), size=(num_words - len(real), 2))):
        head, tail = (entries[index][1] for index in pair)
        words.append(f"SYNTHETIC{number}")
        entries.append((words[-1], head[:4] + tail[-3:]))
    write_text(work / "lexicon.txt", "".join(f"{w} {' '.join(p)}\n" for w, p in entries))
    odds, shape = 1 / np.arange(10, num_words + 10), (num_tokens // SENTENCE_WORDS, SENTENCE_WORDS)
    text = read_keyed(data / "train/text")
    for number, sentence in enumerate(rng.choice(words, shape, p=odds / odds.sum())):
        text[f"synthetic-{number}"] = " ".join(sentence)
    write_keyed(work / "lm.text", text)


def compare_graphs(bench: Bench) -> None:
    ours, theirs = bench.run("make-graph lang lm.arpa large graph"), bench.shell(MKGRAPH)
    click.echo(f"{'':<36}{'CPU s':>8}{'peak MiB':>10}{'arcs':>12}")
    for title, usage, name in (
        ("arpa2fst and mkgraph's programs", theirs, "kaldi.fst"),
        ("make-graph", ours, "graph/HCLG.fst"),
    ):
        arcs = read_fst(bench.work / name).num_arcs
        click.echo(f"{title:<36}{usage.seconds:8.1f}{usage.mib:10.0f}{arcs:12}")


def rescore(bench: Bench) -> None:
    """The same trigram by another way: a graph of the unigram, whose lattices it rescores."""
    bench.run("train-lm --order 1 lm.text lang unigram.arpa")
    bench.run("make-graph lang unigram.arpa large small")
    flags = f"{SCALE} --words small/words.txt"
    for title, words in {
        "decode with a unigram's graph": f"decode {SEARCH} {flags} --determinize-lattice "
        "--lattices ark:small.lat large/final.mdl small/HCLG.fst ark:test.ark",
        "then rescore-lm": f"rescore-lm {flags} --old-lm unigram.arpa --new-lm lm.arpa "
        "large/final.mdl ark:small.lat",
    }.items():
        seconds = bench.time(f"{words} hyp.txt")
        click.echo(f"{title:<36}{seconds:8.2f}{'':10}{bench.error_rate('hyp.txt'):8.2f}")


@click.command(context_settings={"show_default": True})
@click.option("--words", "sizes", multiple=True, default=(22641, 100_000), help="Repeatable.")
@click.option("--tokens", default=100_000, help="Words of synthetic text.")
@click.option("--every", default=10, type=click.IntRange(min=1), help="Take every Nth utterance.")
@click.option("--repeats", default=3, type=click.IntRange(min=1), help="Runs of our decoder.")
@click.option("--rescore", "rescores", is_flag=True, help="Also try a small graph and rescore-lm.")
@click.option("--work", type=FOLDER, help="Keep the files in this folder, and reuse its model.")
@click.argument("recipe_work", type=FOLDER)
def main(
    sizes: tuple[int, ...],
    tokens: int,
    every: int,
    repeats: int,
    rescores: bool,
    work: Path | None,
    recipe_work: Path,
) -> None:
    """RECIPE_WORK is the work folder of voice_search with MFCC, after its third stage."""
    hold_blas_to_one_thread()
    with tempfile.TemporaryDirectory() as temporary:
        bench = Bench(work or Path(temporary), repeats)
        if not (bench.work / "large/final.mdl").exists():
            grow(bench, recipe_work / "exp")
        prepare_test(bench, recipe_work / "data", every)
        gmm = AcousticModel.read(bench.work / "large/final.mdl").gmm
        for size in sizes:
            click.echo(f"\n{gmm.num_pdfs} states, {gmm.num_gaussians} Gaussians, {size} words")
            write_language(bench.work, recipe_work / "data", size, tokens)
            settings = recipe_work / "merged-config.yaml"
            bench.run("prepare-lang --phone-symbol-table large lexicon.txt lang --config", settings)
            bench.run("train-lm --order 3 lm.text lang lm.arpa")
            compare_graphs(bench)
            bench.race("large/final.mdl", "graph")
            if rescores:
                rescore(bench)


if __name__ == "__main__":
    main()
