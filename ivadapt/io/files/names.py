"""What a Kaldi file name stands for: a file, an offset into one, a pipe or a standard stream."""

import filecmp
import os
import re
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.io.files import invocation

Name = str | Path

_OFFSET = re.compile(r"(.+):([0-9]{1,18})", re.DOTALL)
_PIPE = re.compile(r"(^|[:,=])\s*\||\|\s*($|[#,])")


def is_standard(name: Name) -> bool:
    return isinstance(name, str) and name in ("", "-")


def input_command(name: Name) -> str | None:
    """The command of `command |`, or None for any other name."""
    if isinstance(name, str) and name.rstrip().endswith("|"):
        return name.rstrip()[:-1].strip()
    return None


def output_command(name: Name) -> str | None:
    """The command of `| command`, or None for any other name."""
    if isinstance(name, str) and name.lstrip().startswith("|"):
        return name.lstrip()[1:].strip()
    return None


def check_is_no_command(value: object, where: str) -> None:
    """Refuse a setting that is a pipe, alone or inside a specifier or a grammar's name."""
    if isinstance(value, str) and _PIPE.search(value) and value.strip() != "|":
        raise IvadaptError(
            f"{where}: `{value}` is a pipe, and a setting is never run as a command; "
            "name a file, or type the option on the command line"
        )


def split_offset(name: Name) -> tuple[str, int]:
    """Split `file:123`. A file that really has such a name is taken whole."""
    match = _OFFSET.fullmatch(name) if isinstance(name, str) else None
    if match and not os.path.exists(name):
        return match[1], int(match[2])
    return str(name), 0


def describe(name: Name) -> str:
    """An input's name, for messages."""
    return "standard input" if is_standard(name) else str(name)


def system_form(text: str) -> str:
    """A path or command from a UTF-8 file, in a form that an ASCII locale can pass on too."""
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        return os.fsdecode(text.encode("utf-8", "surrogateescape"))
    return text


def locate(path: str, beside: Path | None) -> str:
    """Make a listed path absolute: by the current folder, or by `beside` or an ancestor of it.

    It is an error if the path names one file from here and another from there.
    """
    path = os.path.expanduser(system_form(path))
    found = path if os.path.isabs(path) else os.path.join(os.getcwd(), path)
    if beside is not None and not os.path.isabs(path):
        start = Path(os.path.abspath(beside))
        nearby = (str(folder / path) for folder in (start, *start.parents))
        other = next(filter(os.path.exists, nearby), found)
        if not os.path.exists(found):
            found = other
        elif not (os.path.samefile(found, other) or filecmp.cmp(found, other, shallow=False)):
            raise IvadaptError(
                f"{beside}: the relative path {path} names two files, {found} and {other}; "
                "list the whole path, or run the command from another folder"
            )
    invocation.check_is_not_output(found)
    return found


def folder_of(name: Name) -> Path | None:
    """The folder of a list, against which its relative paths may resolve."""
    return None if is_standard(name) or input_command(name) is not None else Path(name).parent
