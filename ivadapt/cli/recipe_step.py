"""The hidden command through which utils/recipe.sh keeps its records and runs commands."""

import logging
import os
import shlex
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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
from ivadapt.workflow import attempt, edits, folder, stages, stamps
from ivadapt.workflow.inputs import ALL_SETTINGS, Invocation, StageHeader
from ivadapt.workflow.ledger import Ledger
from ivadapt.workflow.script import Script
from ivadapt.workflow.settings_checks import check_adapter_files, check_section_use

log = logging.getLogger(__name__)

_work = click.argument("work", type=click.Path(path_type=Path))
_dry_run = click.option("--dry-run", "scratch", type=Path, help="A folder for a dry run's records.")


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
@_dry_run
@click.option("--lock", type=int, help="Descriptor of the open lock file.")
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
    scratch: Path | None,
    lock: int,
    pid: int,
    defaults: tuple[str, ...],
    settings: tuple[str, ...],
    options: tuple[str, ...],
    **called: Any,
) -> None:
    """Lock the folder, check the settings, and record how the recipe was called."""
    folder.check_place(work, Path(called["corpus"]) if called["corpus"] else None)
    if not scratch:
        folder.lock(work, lock, pid)
    own, users = ([ConfigFile.read(name) for name in names] for names in (defaults, settings))
    sections = checked_sections(own + users)
    code = Script(Path(called["script"]), Path(called["utils"])).whole()
    known = merge_sections(own)
    for file in users:
        for name in file.sections:
            check_section_use(name, list(known), code, file.name)
    systems = sections.get(SYSTEMS, {})
    check_adapter_files(known.get(SYSTEMS, {}), systems, code, work, ", ".join(settings))
    if called["scheduler"] and not scratch:
        from ivadapt.parallel.workers import Workers

        with Workers(scheduler=called["scheduler"]):
            log.info("Using the Dask cluster at %s", called["scheduler"])
    write_settings((scratch or work) / folder.CONFIG, sections)
    values = dict(option.split("=", 1) for option in options)
    invocation = Invocation(options=values, sections=sections, **called)
    if scratch:
        Ledger.start(work, invocation, scratch)
    else:
        stages.start_run(work, invocation)


@recipe_step_command.command()
@_work
@_dry_run
@click.option("--declared", is_flag=True, help="READS is all it reads; the shell is on stdin.")
@click.argument("number", type=int)
@click.argument("title")
@click.argument("line", type=int)
@click.argument("reads", nargs=-1)
def stage(
    work: Path,
    scratch: Path | None,
    declared: bool,
    number: int,
    title: str,
    line: int,
    reads: tuple[str, ...],
) -> None:
    """End the last stage, and print whether to run or skip the next; in a dry run, also why."""
    header = StageHeader(number, title, line)
    if declared:
        header = StageHeader(number, title, line, reads, *_read_shell())
    ledger = Ledger.read(work, scratch)
    if scratch:
        click.echo(stages.plan_stage(ledger, header))
    else:
        click.echo("run" if stages.open_stage(ledger, header) else "skip")


def _read_shell() -> tuple[dict[str, str], dict[str, str]]:
    """The functions and the variables, sent as a kind, a name and a text, each ended by NUL."""
    fields = os.fsdecode(sys.stdin.buffer.read()).split("\0")
    found: dict[str, dict[str, str]] = {"function": {}, "variable": {}}
    for kind, name, text in zip(fields[::3], fields[1::3], fields[2::3], strict=False):
        found[kind][name] = text
    return found["function"], found["variable"]


@recipe_step_command.command()
@_work
def stop(work: Path) -> None:
    """End the last stage, leaving the later ones for another run."""
    stages.end_run(Ledger.read(work), is_complete=False)


@recipe_step_command.command()
@_work
def abandon(work: Path) -> None:
    """Record that the running stage has failed, and bring back what it set aside."""
    attempt.close(Ledger.read(work), finished=False)


@recipe_step_command.command()
@_work
@_dry_run
def finish(work: Path, scratch: Path | None) -> None:
    """End the last stage, and print the table and what to deploy."""
    if scratch:
        stages.check_first_stage(Ledger.read(work, scratch))
        return
    stages.end_run(Ledger.read(work), is_complete=True)
    for line in folder.closing_lines(work):
        click.echo(line)


@recipe_step_command.command()
@click.argument("draft", type=Path)
@click.argument("model_dir", type=Path)
def publish(draft: Path, model_dir: Path) -> None:
    """Put a finished model directory in the place of the one that may be in use."""
    folder.publish_model(draft, model_dir)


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
    attempt.note(ledger, settings=_settings_used(target, own, config))
    added = [f"--config={config}"]
    if any("--scheduler" in parameter.opts for parameter in target.params):
        added.append(f"--nj={ledger.invocation.nj}")
        if ledger.invocation.scheduler:
            added.append(f"--scheduler={ledger.invocation.scheduler}")
    number = ledger.attempt.number if ledger.attempt and ledger.files_before is not None else 0
    threading.Thread(target=_stop_with_shell, args=(os.getppid(), ledger), daemon=True).start()
    log.info("+ %s", " ".join([name, *arguments]).replace(f"{work}/", ""))
    try:
        with (
            _logged(work / "log" / f"{number}-{name}.log", ["ivadapt", name, *added, *arguments]),
            console.plain_failures(),
            target.make_context(name, [*added, *arguments], parent=ctx.find_root()) as inner,
        ):
            target.invoke(inner)
    except BaseException:  # the library of a copied recipe may lack the step `abandon`
        edits.put_back(ledger, is_over=True)
        attempt.restore_previous(ledger)
        raise
    finally:
        attempt.note(ledger, code=stamps.loaded_code())
    edits.refuse_conflicts(edits.put_back(ledger))


def _settings_used(target: Subcommand, arguments: list[str], config: str) -> list[str]:
    uses = option_occurrences(arguments, "--section")
    names = section_names(str(target.name), uses[-1] if uses else None)[-1:]
    files = option_occurrences(arguments, "--config")
    names += [os.path.abspath(name) for name in files if name != config]
    if target.reads_systems and "--unadapted=true" not in arguments:
        names.append(SYSTEMS)
    if any(word.endswith(config) for word in arguments):  # it may read any section
        names.append(ALL_SETTINGS)
    return names


def _stop_with_shell(shell: int, ledger: Ledger) -> None:
    """A command must not go on writing, and holding the lock, after its recipe was killed."""
    recipe = int(os.environ.get("IVADAPT_RECIPE_PID", shell))
    with suppress(ProcessLookupError):
        while os.getppid() == shell:
            os.kill(recipe, 0)  # it may have died before this process knew its parent
            attempt.show_life(ledger)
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
