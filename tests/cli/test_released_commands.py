"""The first release's commands, flags and arguments. Never write the list again."""

from pathlib import Path

import click
import pytest

from ivadapt.cli import catalog

RELEASED = Path(__file__).with_name("released_commands.txt").read_text().splitlines()


@pytest.mark.parametrize("line", RELEASED, ids=lambda line: line.split()[0])
def test_a_released_command_line_still_parses(line):
    name, *words = line.split()
    parameters = catalog.load_command(name).params
    flags = {flag for p in parameters if isinstance(p, click.Option) for flag in p.opts}
    assert {word for word in words if word.startswith("-")} <= flags
    arguments = [p for p in parameters if isinstance(p, click.Argument)]
    count = sum(not word.startswith("-") for word in words)
    assert len(arguments) >= count
    assert not any(argument.required for argument in arguments[count:])
