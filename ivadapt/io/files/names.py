"""What a Kaldi file name stands for: a file, an offset into one, a pipe or a standard stream."""

import filecmp
import os
import re
import shutil
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.io.files import invocation

Name = str | Path

NO_PIPES_VARIABLE = "IVADAPT_NO_PIPES"

_OFFSET = re.compile(r"(.+):([0-9]{1,18})", re.DOTALL)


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


def shell_arguments(command: str) -> list[str]:
    """How to run a pipe, so that a failure anywhere along it shows in its status."""
    bash, command = shutil.which("bash"), system_form(command)
    return [bash, "-o", "pipefail", "-c", command] if bash else ["/bin/sh", "-c", command]


def command_failure(command: str, status: int) -> str:
    cause = {126: " (it cannot be run)", 127: " (a program was not found)"}.get(status, "")
    return f"the command `{command}` failed with status {status}{cause}; try it in a shell"


def check_embedded_pipe(command: str) -> None:
    """Refuse a command that was found inside a file, if the user has asked for that."""
    if os.environ.get(NO_PIPES_VARIABLE, "").lower() not in ("", "0", "false"):
        raise IvadaptError(
            f"refusing to run `{command}`, a pipe found inside a file; if you trust the file, "
            f"drop --no-pipes and unset {NO_PIPES_VARIABLE}"
        )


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
