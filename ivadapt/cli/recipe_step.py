"""The hidden command through which utils/recipe.sh keeps its records and runs commands."""

import logging
import os
import re
import shlex
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from ivadapt.cli import catalog, console
from ivadapt.cli.config import SYSTEMS, ConfigFile, merge_sections, section_names
from ivadapt.cli.files import checked_sections
from ivadapt.cli.flags import normalize_arguments, suggestion
from ivadapt.cli.framework import Subcommand, option_occurrences
from ivadapt.errors import IvadaptError
from ivadapt.io.settings import write_settings
from ivadapt.workflow import folder
from ivadapt.workflow.adapter_files import check_adapter_files
from ivadapt.workflow.inputs import Invocation, recipe_code
from ivadapt.workflow.ledger import Ledger

log = logging.getLogger(__name__)

_work = click.argument("work", type=click.Path(path_type=Path))


@click.group("recipe-step", hidden=True)
def recipe_step_command() -> None:
    """Steps of utils/recipe.sh."""


@recipe_step_command.command("make-folder")
@_work
@click.argument("corpus")
def make_folder(work: Path, corpus: str) -> None:
    """Create the work folder."""
    folder.make_folder(work, Path(corpus) if corpus else None)


@recipe_step_command.command()
@_work
@click.option("--lock", type=int, required=True, help="Descriptor of the open lock file.")
@click.option("--pid", type=int, required=True, help="The shell's process.")
@click.option("--defaults", multiple=True, help="The recipe's own settings.")
@click.option("--settings", multiple=True, help="The user's settings.")
@click.option("--option", "options", multiple=True, help="NAME=VALUE")
@click.option("--script", required=True)
@click.option("--utils", required=True)
@click.option("--corpus", required=True)
@click.option("--scheduler", required=True)
@click.option("--nj", type=int, required=True)
@click.option("--first-stage", type=int)
@click.option("--keep-earlier", is_flag=True)
def start(
    work: Path,
    lock: int,
    pid: int,
    defaults: tuple[str, ...],
    settings: tuple[str, ...],
    options: tuple[str, ...],
    **called: Any,
) -> None:
    """Lock the folder, check the settings, and record how the recipe was called."""
    folder.lock(work, lock, pid)
    files = [ConfigFile.read(name) for name in (*defaults, *settings)]
    sections = checked_sections(files)
    code = recipe_code(Path(called["script"]), Path(called["utils"]))
    _check_uses(files[: len(defaults)], files[len(defaults) :], code)
    own = merge_sections(files[: len(defaults)]).get(SYSTEMS, {})
    check_adapter_files(own, sections.get(SYSTEMS, {}), code, work, ", ".join(settings))
    if called["scheduler"]:
        from ivadapt.parallel.workers import Workers

        with Workers(scheduler=called["scheduler"]):
            log.info("Using the Dask cluster at %s", called["scheduler"])
    write_settings(work / folder.CONFIG, sections)
    values = dict(option.split("=", 1) for option in options)
    Ledger.start(work, Invocation(options=values, sections=sections, **called))


def _check_uses(own: list[ConfigFile], users: list[ConfigFile], code: str) -> None:
    """Refuse a section `COMMAND/USE` that the recipe would never read."""
    known = [name for file in own for name in file.sections]
    words = set(re.findall(r"[\w.-]+", code.replace("_", "-")))
    for file in users:
        for name in file.sections:
            use = name.partition("/")[2]
            if use and name not in known and use not in words:
                hint = suggestion(name, known)
                raise IvadaptError(f"{file.name}: this recipe reads no section '{name}'{hint}")


@recipe_step_command.command()
@_work
@click.argument("number", type=int)
@click.argument("title")
@click.argument("line", type=int)
def stage(work: Path, number: int, title: str, line: int) -> None:
    """End the last stage, and print whether to run or skip the next."""
    click.echo("run" if Ledger.read(work).open_stage(number, title, line) else "skip")


@recipe_step_command.command()
@_work
def stop(work: Path) -> None:
    """End the last stage, leaving the later ones for another run."""
    Ledger.read(work).end_run(is_complete=False)


@recipe_step_command.command()
@_work
def finish(work: Path) -> None:
    """End the last stage, and print the table."""
    Ledger.read(work).end_run(is_complete=True)
    click.echo(folder.results_table(work), nl=False)


@recipe_step_command.command(context_settings={"allow_interspersed_args": False})
@_work
@click.argument("name")
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED)
@click.pass_context
def run(ctx: click.Context, work: Path, name: str, arguments: tuple[str, ...]) -> None:
    """Run a command with the recipe's settings and workers, and log it."""
    target = catalog.load_command(name)
    if not isinstance(target, Subcommand):
        raise IvadaptError(
            f"run: no such command '{name}'{suggestion(name, catalog.command_names())}"
        )
    ledger, config = Ledger.read(work), str(work / folder.CONFIG)
    own = normalize_arguments(click.Context(target), arguments)
    ledger.note_settings(_settings_used(target, own, config))
    added = [f"--config={config}"]
    if any("--scheduler" in parameter.opts for parameter in target.params):
        added.append(f"--nj={ledger.invocation.nj}")
        if ledger.invocation.scheduler:
            added.append(f"--scheduler={ledger.invocation.scheduler}")
    number = 0 if ledger.files_before is None else ledger.stages[-1].number
    threading.Thread(target=_stop_with_shell, args=(os.getppid(),), daemon=True).start()
    log.info("+ %s", " ".join([name, *arguments]).replace(f"{work}/", ""))
    with (
        _logged(work / "log" / f"{number}-{name}.log", ["ivadapt", name, *added, *arguments]),
        console.plain_failures(),
        target.make_context(name, [*added, *arguments], parent=ctx.find_root()) as inner,
    ):
        target.invoke(inner)


def _settings_used(target: Subcommand, arguments: list[str], config: str) -> list[str]:
    uses = option_occurrences(arguments, "--section")
    names = section_names(str(target.name), uses[-1] if uses else None)[-1:]
    files = option_occurrences(arguments, "--config")
    names += [os.path.abspath(name) for name in files if name != config]
    if target.reads_systems:
        names.append(SYSTEMS)
    if any(word.endswith(config) for word in arguments):  # it may read any section
        names.append("*")
    return names


def _stop_with_shell(shell: int) -> None:
    """A command must not go on writing, and holding the lock, after its recipe was killed."""
    while os.getppid() == shell:
        time.sleep(0.2)
    os.kill(os.getpid(), signal.SIGTERM)


@contextmanager
def _logged(path: Path, words: list[str]) -> Iterator[None]:
    """Copy the log to a file from inside the process, which leaves progress bars a terminal."""
    handler = logging.FileHandler(path, encoding="utf-8", errors="backslashreplace")
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%F %T"))
    logger, only_file = logging.getLogger("ivadapt"), logging.Logger("file")
    logger.addHandler(handler)
    only_file.addHandler(handler)
    only_file.info("%s", shlex.join(words))
    try:
        yield
        only_file.info("done")
    except (click.ClickException, click.exceptions.Exit) as error:
        only_file.error("%s", getattr(error, "message", "stopped"))
        raise
    except Exception:
        only_file.exception("failed")
        raise
    finally:
        logger.removeHandler(handler)
        handler.close()
