"""The `ivadapt` command."""

import gc
import io
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from ivadapt import __version__
from ivadapt.cli import catalog, console
from ivadapt.cli.flags import Switch, normalize_arguments, suggestion
from ivadapt.parallel.threads import hold_blas_to_one_thread

_EPILOG = """\b
Example:
  ivadapt train recordings model
  ivadapt transcribe --model model query.wav
  ivadapt serve --model model

`ivadapt COMMAND --help` gives a command's options and an example.

\b
For completion, add this to ~/.bashrc (or with zsh_source, to ~/.zshrc):
  eval "$(_IVADAPT_COMPLETE=bash_source ivadapt)"
"""


class _Toolkit(click.Group):
    """Imports only the subcommand that is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return catalog.command_names()

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        command = catalog.load_command(cmd_name.replace("_", "-"))
        if command is None and not ctx.resilient_parsing:
            ctx.fail(f"No such command {cmd_name!r}{suggestion(cmd_name, catalog.command_names())}")
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups = catalog.commands_by_heading()
        width = max((len(name) for commands in groups.values() for name in commands), default=0)
        for heading, commands in groups.items():
            with formatter.section(heading):
                formatter.write_dl(
                    [(name.ljust(width), c.get_short_help_str(200)) for name, c in commands.items()]
                )

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with console.plain_failures():
            return super().parse_args(ctx, normalize_arguments(ctx, args))

    def invoke(self, ctx: click.Context) -> Any:
        with console.plain_failures():
            return super().invoke(ctx)


@contextmanager
def _pipes_refused(refused: bool) -> Iterator[None]:
    # The environment carries the switch to workers and to the commands of a recipe.
    previous = os.environ.get("IVADAPT_NO_PIPES")
    os.environ["IVADAPT_NO_PIPES"] = str(int(refused))
    try:
        yield
    finally:
        if previous is None:
            del os.environ["IVADAPT_NO_PIPES"]
        else:
            os.environ["IVADAPT_NO_PIPES"] = previous


@click.group(
    "ivadapt",
    cls=_Toolkit,
    epilog=_EPILOG,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.option(
    "--no-pipes",
    cls=Switch,
    default=None,
    help="Files such as wav.scp may run converters such as sox, and no more. With this option they "
    "run nothing, and with --no-pipes=false any command (or set IVADAPT_NO_PIPES to 1 or 0).",
)
@click.option(
    "--quiet",
    cls=Switch,
    envvar="IVADAPT_QUIET",
    help="Show only warnings and errors (or set IVADAPT_QUIET=1).",
)
@click.version_option(__version__, message="ivadapt %(version)s")
@click.pass_context
def cli(ctx: click.Context, no_pipes: bool | None, quiet: bool) -> None:
    """Turn recordings in any language into a speech recogniser that adapts to each caller."""
    ctx.with_resource(console.logging_to_stderr(quiet))
    if no_pipes is not None:
        ctx.with_resource(_pipes_refused(no_pipes))


def _unwind(number: int, _frame: object) -> None:
    """Unwinding, rather than dying on the spot, removes half-written temporary files."""
    signal.signal(number, lambda *_: None)  # a second signal must not cut the clean-up short
    sys.exit(128 + number)


def main() -> None:
    """Set up the process, and run the command line."""
    hold_blas_to_one_thread()
    gc.set_threshold(100_000, 20, 20)  # loading numba makes many objects and little garbage
    for stream, errors in ((sys.stdout, "surrogateescape"), (sys.stderr, "backslashreplace")):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors=errors)
    signal.signal(signal.SIGTERM, _unwind)
    try:
        cli(prog_name="ivadapt")
    finally:
        # Nothing is left to clean up, and an exception in an exit handler prints a traceback.
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, signal.SIG_DFL)
        console.discard_unwritable_output()
        gc.freeze()  # the last collection would only delay the exit
