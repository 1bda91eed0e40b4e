#!/usr/bin/env python3
"""Write docs/commands.md from the declarations of the commands."""

import html
import inspect
from pathlib import Path

import click

from ivadapt.cli.catalog import commands_by_heading
from ivadapt.cli.framework import ExampleCommand
from ivadapt.cli.main import cli

PAGE = Path(__file__).resolve().parents[1] / "docs" / "commands.md"

_INTRODUCTION = """\
# Commands

`utils/make_reference.py` writes this page; `ivadapt COMMAND --help` gives the same text.

Options come first, then inputs, then the output. `RSPEC` and `WSPEC` are Kaldi's table specifiers.
Data goes to standard output, and messages to standard error. A switch is written `--flag`,
`--flag=false` or `--flag false`. An underscore in an option's name stands for a hyphen.

| Exit status | Meaning |
|---|---|
| 0 | Done |
| 1 | Bad input or settings, or a fault of the machine, such as a full disk |
| 2 | A wrong command line |
| 130, 143 | Stopped by Ctrl-C, or by `kill` |
| 141 | The reader of the output closed it, as `head` does |

For completion, add `eval "$(_IVADAPT_COMPLETE=bash_source ivadapt)"` to `~/.bashrc` (bash 4.4 or
newer), or the same with `zsh_source` to `~/.zshrc`.

## Settings files

Every command but `recipe` takes `--config FILE`, any number of times. A later file beats an earlier
one, and the command line beats them all. The file is a Kaldi `.conf` (`--beam=10`), flat YAML
(`beam: 10`), or a recipe's YAML, which has a section for each command:

```yaml
decode:
  beam: 13
decode/fast:   # laid over `decode:` by --section fast
  beam: 8
```

## Global options

These stand before the command's name."""

_SHARED_OPTIONS = ("config", "section")


def _cell(text: str) -> str:
    return _prose(text).replace("|", "\\|")


def _prose(text: str) -> str:
    """Escape what Markdown would take for a tag, such as <UNK>, outside code spans."""
    pieces = " ".join(text.split()).split("`")
    pieces[::2] = [html.escape(piece, quote=False) for piece in pieces[::2]]
    return "`".join(pieces)


def _description(command: click.Command) -> list[str]:
    """The help's paragraphs. click marks the preformatted ones with a backspace."""
    paragraphs = inspect.cleandoc(command.help or "").partition("\f")[0].split("\n\n")
    return [f"```text{text[1:]}\n```" if text[:1] == "\b" else _prose(text) for text in paragraphs]


def _option_table(command: click.Command) -> list[str]:
    context = click.Context(command)
    records = [
        option.get_help_record(context)
        for option in command.params
        if isinstance(option, click.Option) and option.name not in _SHARED_OPTIONS
    ]
    rows = [f"| {_cell(f'`{name}`')} | {_cell(text)} |" for name, text in filter(None, records)]
    return ["\n".join(["| Option | Meaning |", "|---|---|", *rows])] if rows else []


def _section(name: str, command: click.Command) -> list[str]:
    assert isinstance(command, ExampleCommand), f"{name} is not declared with @subcommand"
    usage = " ".join(command.collect_usage_pieces(click.Context(command)))
    return [
        f"### {name}",
        f"`ivadapt {name} {usage}`",
        *_description(command),
        *_option_table(command),
        f"```sh\n{command.example}\n```",
    ]


def reference() -> str:
    """The whole page."""
    groups = commands_by_heading()
    index = [
        f"| {heading} | {', '.join(f'[{name}](#{name})' for name in commands)} |"
        for heading, commands in groups.items()
    ]
    blocks = [_INTRODUCTION, *_option_table(cli), "## Index"]
    blocks.append("\n".join(["| Step | Commands |", "|---|---|", *index]))
    for heading, commands in groups.items():
        blocks.append(f"## {heading}")
        for name, command in commands.items():
            blocks += _section(name, command)
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
