"""Starting the commands of Kaldi's pipes, and refusing those that a file must not start.

A pipe that is typed as an argument runs in a shell. One that is found inside a file runs only if
it is a chain of converters, unless the user has allowed all of those, or none.
"""

import os
import shlex
import shutil
import signal
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, NamedTuple

from ivadapt.errors import IvadaptError
from ivadapt.io.files import names
from ivadapt.io.files.converters import Arguments, Refused, parse_converters

NO_PIPES_VARIABLE = "IVADAPT_NO_PIPES"

# `producer | head |` stops its producer with SIGPIPE, which is no fault.
_GOOD_STATUSES = (0, -signal.SIGPIPE, 128 + signal.SIGPIPE)
_NOT_FOUND = 127


def in_shell(command: str) -> Arguments:
    """How to run a pipe, so that a failure anywhere along it shows in its status."""
    bash, command = shutil.which("bash"), names.system_form(command)
    return [bash, "-o", "pipefail", "-c", command] if bash else ["/bin/sh", "-c", command]


def command_failure(command: str, status: int) -> IvadaptError:
    cause = {126: " (it cannot be run)", _NOT_FOUND: " (a program was not found)"}.get(status, "")
    return IvadaptError(
        f"the command `{command}` failed with status {status}{cause}; try it in a shell"
    )


def _setting() -> str:
    return os.environ.get(NO_PIPES_VARIABLE, "").lower()


def _allows_all() -> bool:
    return _setting() in ("0", "false")


def _refusal(command: str, reason: str) -> IvadaptError:
    remedy = f"run `ivadapt --no-pipes=false COMMAND ...`, or set {NO_PIPES_VARIABLE}=0"
    if _setting():
        reason = f"--no-pipes or {NO_PIPES_VARIABLE} forbids it"
    return IvadaptError(
        f"refusing to run `{command}`, a pipe found inside a file: {reason}. "
        f"If you trust the file, {remedy}"
    )


def embedded_chain(command: str, whole: str = "") -> list[Arguments]:
    """The programs to start for a command from a file, which may be the end of `whole`."""
    if _allows_all():
        return [in_shell(command)]
    if _setting():
        raise _refusal(whole or command, "")
    try:
        return parse_converters(command)
    except Refused as reason:
        raise _refusal(whole or command, str(reason)) from None


def check_embedded_output(command: str) -> None:
    if not _allows_all():
        raise _refusal(command, "it is an output")


def locate_converters(command: str, beside: Path | None) -> str:
    """The command, with its files' paths absolute if it will be run as a chain of converters."""
    try:
        chain = [] if _setting() else parse_converters(command, beside)
    except Refused:  # that is said if it is to be run
        return command
    paths = [word for arguments in chain for word in arguments if word.startswith("/")]
    if all(path in command for path in paths):
        return command
    return " | ".join(map(shlex.join, chain))


class Pipe(NamedTuple):
    """The running processes of `command`, each of which feeds the next."""

    command: str
    processes: list["subprocess.Popen[bytes]"]

    @property
    def output(self) -> IO[bytes]:
        assert self.processes[-1].stdout
        return self.processes[-1].stdout

    def check_status(self) -> None:
        """Call this at the end of the output."""
        for process in reversed(self.processes):
            if process.wait() not in _GOOD_STATUSES:
                raise command_failure(self.command, process.returncode)


@contextmanager
def start_pipe(
    command: str, chain: list[Arguments], stdin: IO[bytes] | int | None = subprocess.DEVNULL
) -> Iterator[Pipe]:
    """Run the chain until the block ends. `command` is what messages call it."""
    with ExitStack() as stack:
        processes: list[subprocess.Popen[bytes]] = []
        for arguments in chain:
            source = processes[-1].stdout if processes else stdin
            try:
                process = subprocess.Popen(arguments, stdin=source, stdout=subprocess.PIPE)
            except FileNotFoundError:
                raise command_failure(command, _NOT_FOUND) from None
            stack.enter_context(process)
            stack.callback(process.kill)
            if processes and processes[-1].stdout:
                processes[-1].stdout.close()  # so that a reader that leaves stops its writer
            processes.append(process)
        yield Pipe(command, processes)
