"""Commands for lexicons, language models and graphs."""

from dataclasses import replace
from pathlib import Path

import click

from ivadapt.cli.framework import options_from, refuse_typed, subcommand
from ivadapt.graph.options import GraphOptions, LangOptions, LmOptions


@subcommand("prepare-lang", example="ivadapt prepare-lang --strip-stress data/dict lang")
@options_from(LangOptions, "options")
@click.argument("dict_dir_or_lexicon", type=click.Path(path_type=Path))
@click.argument("lang_dir", type=click.Path(path_type=Path))
def prepare_lang_command(options: LangOptions, dict_dir_or_lexicon: Path, lang_dir: Path) -> None:
    """Turn a lexicon into a Kaldi lang directory.

    A lexicon has one `word phone phone ...` a line. If its name starts with `lexiconp`, a
    probability follows the word. A dict directory holds lexicon.txt or lexiconp.txt, and may hold
    Kaldi's phone lists and extra_questions.txt. SIL and <UNK> are added where they are missing.
    """
    from ivadapt.graph.prepare_lang import prepare_lang

    prepare_lang(dict_dir_or_lexicon, lang_dir, options)


@subcommand("train-lm", example="ivadapt train-lm --order 2 data/train/text lang lm.arpa")
@options_from(LmOptions, "options")
@click.argument("text", type=click.Path())
@click.argument("lang_dir", type=click.Path(path_type=Path))
@click.argument("arpa_out", type=click.Path())
def train_lm_command(options: LmOptions, text: str, lang_dir: Path, arpa_out: str) -> None:
    """Train a Kneser-Ney n-gram model on transcripts.

    TEXT has a key and then its words on each line. Every word of LANG_DIR gets a probability,
    seen or not. Other words are reported, and count as the unknown word; in isolated words, or
    if they are a tenth of the text, they stop the command. ARPA_OUT is gzipped if its name ends
    in .gz.
    """
    from ivadapt.graph.arpa import write_arpa
    from ivadapt.graph.lang import Lang
    from ivadapt.graph.train_lm import train_lm

    if options.uniform_words:
        refuse_typed(["order"], "with --uniform-words")
    write_arpa(arpa_out, train_lm(text, Lang.read(lang_dir), options))


@subcommand("make-graph", example="ivadapt make-graph lang lm.arpa exp/tri exp/tri/graph")
@options_from(GraphOptions, "options")
@click.option(
    "--drop-unknown-words",
    "drop",
    is_flag=True,
    help="Go on without words that the lexicon lacks, where that would stop the command.",
)
@click.argument("lang_dir", type=click.Path(path_type=Path))
@click.argument("arpa", type=click.Path())
@click.argument("model_dir", type=click.Path(path_type=Path))
@click.argument("graph_dir", type=click.Path(path_type=Path))
def make_graph_command(
    options: GraphOptions, drop: bool, lang_dir: Path, arpa: str, model_dir: Path, graph_dir: Path
) -> None:
    """Compile the decoding graph HCLG.fst.

    MODEL_DIR holds final.mdl and tree. ARPA is any back-off n-gram model, plain or compressed;
    n-grams with words that LANG_DIR lacks are dropped and counted, unless that would lose a tenth
    of the model or an entry of a list. A model directory keeps its own lexicon, so it may be given
    as both LANG_DIR and MODEL_DIR. ARPA may also be a G.fst.
    """
    from ivadapt.graph.make_graph import make_graph

    if not (lang_dir / "model.yaml").is_file():
        return make_graph(lang_dir, arpa, model_dir, graph_dir, options, drop)
    from ivadapt.grammar.compiler import GraphCompiler
    from ivadapt.graph.language_model import read_language_model
    from ivadapt.model.directory import ModelDirectory

    if lang_dir.resolve() != model_dir.resolve():
        raise click.UsageError(f"{lang_dir} is a model directory, so give it as MODEL_DIR too")
    compiler = GraphCompiler(ModelDirectory.read(model_dir))
    if options != GraphOptions():
        compiler.stored = replace(compiler.stored, graph_options=options)
    compiler.write(graph_dir, lambda lexicon: read_language_model(arpa, lexicon, drop), arpa)


@subcommand("match-grammar", example='echo "two kilos of rice" | ivadapt match-grammar order.gram')
@click.option(
    "--language",
    metavar="CODE",
    help="The language of numerals and built-in grammars, or a table with lines such as `7 seven`. "
    "By default the grammar's own, or else English.",
)
@click.argument("grammar")
def match_grammar_command(language: str | None, grammar: str) -> None:
    """Try typed sentences against a grammar, with no model.

    GRAMMAR is a list of phrases, JSGF, SRGS, FILE#RULE for one rule, or a name such as
    builtin:digits?length=6. Each line of standard input is a sentence or a string of keys, and is
    answered by a line of JSON such as {"accepted": true, "tags": ["rice"], "value": "rice"}.
    """
    import json

    from ivadapt.errors import IvadaptError
    from ivadapt.graph.grammar.language import Language
    from ivadapt.graph.grammar.matching import Matcher
    from ivadapt.graph.grammar.reading import read_grammar
    from ivadapt.graph.grammar.speaking import spoken_grammar
    from ivadapt.io.text import decoded_lines

    matcher = Matcher(spoken_grammar(read_grammar(grammar), Language.named(language)))
    faults = []
    for number, line in decoded_lines("-"):
        parse = matcher.parse_text(line, f"standard input: line {number}")
        answer: dict[str, object] = {"accepted": False, "tags": [], "value": None}
        if parse:
            answer = {"accepted": True, "tags": parse.tags, "value": parse.value}
        if parse and parse.fault:
            answer["error"] = parse.fault
            faults.append(parse.fault)
        click.echo(json.dumps(answer, ensure_ascii=False))
    if faults:
        raise IvadaptError(faults[0])
