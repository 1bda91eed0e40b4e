"""Which parameters of a subcommand name its output files, so that none replaces a user's file.

An output is known by its name, as in the table below, or as a table by the word `wspec`.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from ivadapt.io.files import invocation, names, overwriting
from ivadapt.io.files.overwriting import FileKind
from ivadapt.io.files.record import note_rewritten
from ivadapt.io.kaldi.specifiers import parse_wspecifier

_KINDS = {
    **dict.fromkeys(("adapter_out", "bases_out", "codebooks_out", "acc_out"), overwriting.BUNDLE),
    **dict.fromkeys(("model_out", "write_model"), overwriting.MODEL),
    **dict.fromkeys(("svg_out", "plot"), overwriting.PICTURE),
    "arpa_out": overwriting.ARPA,
    "settings_out": overwriting.SEARCH_SETTINGS,
    "record_out": overwriting.CHOICE,
    "hyp": overwriting.WORDS,
    "output": overwriting.SUM,
}
_ANYTHING = FileKind("", b"")
_UPDATES_IN_PLACE = ("update-gmm",)
_SPECIFIER = re.compile(r"([a-z]+,)*(ark|scp)(,[a-z]+)*:")
_NAMES_A_PATH = re.compile("FILE|DIR|SPEC|MODEL|MATRIX")


def _texts(value: Any) -> list[str]:
    values = value if isinstance(value, tuple | list) else [value]
    return [str(each) for each in values if isinstance(each, str | Path) and str(each)]


def _is_file_name(name: str) -> bool:
    return not (names.is_standard(name) or names.input_command(name) or names.output_command(name))


def _outputs(parameter: click.Parameter, value: str) -> dict[str, FileKind] | None:
    """The files that a value names and what they will hold, or None for an input."""
    name = str(parameter.name)
    is_table = name.endswith("wspec") or parameter.metavar == "WSPEC"
    if is_table or (name == "output" and _SPECIFIER.match(value)):
        spec = parse_wspecifier(value)
        if spec.archive is None:  # the list is only read
            return {}
        return {spec.archive: overwriting.ARCHIVE, spec.script or "-": overwriting.SCRIPT}
    if name in _KINDS or name.endswith("_out"):
        return {value: _KINDS.get(name, _ANYTHING)}
    return None


def _names_a_path(parameter: click.Parameter) -> bool:
    """Other options may name files too, and are checked as those are opened."""
    is_marked = _NAMES_A_PATH.search(parameter.metavar or "") or parameter.type.name == "path"
    return isinstance(parameter, click.Argument) or bool(is_marked)


@contextmanager
def guarding_files(ctx: click.Context, config_files: Iterable[str]) -> Iterator[None]:
    """Refuse, before the command starts or as it opens an input, to let it lose a file."""
    command, paths, outputs = str(ctx.command.name), [*config_files], dict[Path, FileKind]()
    for parameter in ctx.command.params:
        for value in _texts(ctx.params.get(str(parameter.name))):
            if (found := _outputs(parameter, value)) is not None:
                outputs |= {Path(name): found[name] for name in filter(_is_file_name, found)}
            elif _names_a_path(parameter):
                paths.append(value.partition(":")[2] if _SPECIFIER.match(value) else value)
    named = [Path(name) for name in filter(_is_file_name, paths)]
    protected = () if command in _UPDATES_IN_PLACE else outputs
    with invocation.running(command, named, protected):
        for path, kind in outputs.items():
            overwriting.check_file(path, kind)
        yield
    for path in outputs:
        note_rewritten(path)
