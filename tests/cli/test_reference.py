import runpy
import shlex
from pathlib import Path

import click
import pytest

from ivadapt.cli import catalog
from ivadapt.cli.flags import normalize_arguments

ROOT = Path(__file__).parents[2]


def test_the_reference_is_current():
    generator = runpy.run_path(str(ROOT / "utils" / "make_reference.py"))
    page = generator["PAGE"].read_text("utf-8")
    assert page == generator["reference"](), "run utils/make_reference.py"


def test_help_lists_every_command_in_pipeline_order(cli):
    pipeline = catalog.command_names()
    rows = [line.split()[0] for line in cli("--help").stdout.splitlines() if line[2:3].isalpha()]
    assert [name for name in rows if name in pipeline] == pipeline


def calls_of(name, example):
    """The arguments of each call of the command in some lines of shell."""
    for line in example.replace("\\\n", " ").splitlines():
        lexer = shlex.shlex(line, posix=True, punctuation_chars=True)
        lexer.whitespace_split = True
        words = [*lexer, ";"]
        for index in range(len(words) - 1):
            if words[index : index + 2] == ["ivadapt", name]:
                end = next(n for n in range(index, len(words)) if words[n] in ("|", ">", "<", ";"))
                yield words[index + 2 : end]


@pytest.mark.parametrize("name", catalog.command_names())
def test_every_command_shows_an_example_that_parses(cli, name):
    command = catalog.load_command(name)
    assert command.example.splitlines()[0] in cli(name, "--help").stdout
    calls = list(calls_of(name, command.example))
    assert calls
    for words in calls:
        context = click.Context(command, **command.context_settings)
        given, extra, _ = command.make_parser(context).parse_args(
            normalize_arguments(context, words)
        )
        assert not extra
        for parameter in command.params:
            assert not parameter.required or isinstance(
                given.get(parameter.name), str | tuple | list
            )
