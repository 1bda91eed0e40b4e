"""The command that runs a recipe."""

import os
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ivadapt.cli.flags import suggestion
from ivadapt.cli.framework import ExampleCommand
from ivadapt.errors import IvadaptError
from ivadapt.workflow.shipped import copy_recipe, recipe_scripts

if TYPE_CHECKING:
    pass


def _complete_name(ctx: click.Context, parameter: click.Parameter, typed: str) -> list[str]:
    return [name for name in recipe_scripts() if name.startswith(typed)]


@click.command(
    "recipe",
    cls=ExampleCommand,
    example="""
        ivadapt recipe voice_search --corpus an4 --work work/an4
        ivadapt recipe voice_search --copy my_recipe
    """,
    context_settings={"allow_interspersed_args": False},
)
@click.option("--copy", metavar="DIR", help="Write an editable copy here, instead of running it.")
@click.argument("name", required=False, shell_complete=_complete_name)
@click.argument("recipe_options", nargs=-1, type=click.UNPROCESSED)
def recipe_command(copy: str | None, name: str | None, recipe_options: tuple[str, ...]) -> None:
    """Run a whole experiment, from audio to a table of errors.

    Without NAME, list the recipes. `ivadapt recipe NAME --help` gives a recipe's options.
    A recipe that is run again skips the stages whose inputs have not changed.
    """
    scripts = recipe_scripts()
    if name is None and copy is None:
        click.echo("\n".join(scripts))
        return
    script = scripts.get((name or "").replace("-", "_"))
    if script is None:
        hint = suggestion(name or "", scripts)
        raise IvadaptError(f"there is no recipe '{name or ''}'{hint}")
    target = _copy_target([*([f"--copy={copy}"] if copy is not None else []), *recipe_options])
    if target is None:
        _become_script(script, recipe_options)
    else:
        copy_recipe(script, target)
        click.echo(f"Edit and run {target / script.name}", err=True)


def _copy_target(words: list[str]) -> Path | None:
    """The folder of --copy, which may follow NAME like the recipe's own options."""
    if not any(word.partition("=")[0] == "--copy" for word in words):
        return None
    flag, *values = words[0].split("=", 1) + words[1:]
    if flag != "--copy" or len(values) != 1 or not values[0]:
        raise click.UsageError("--copy takes one folder, and no other option goes with it.")
    return Path(values[0])


def _become_script(script: Path, options: tuple[str, ...]) -> None:
    """Replace this process, so that signals reach the script and its exit status is ours."""
    environment = os.environ | {
        "IVADAPT_PYTHON": sys.executable,
        "IVADAPT_RECIPE": f"ivadapt recipe {script.parent.name}",
    }
    if click.get_current_context().find_root().params.get("quiet"):
        environment["IVADAPT_QUIET"] = "1"
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Python ignores it, and children would too
    os.execvpe("bash", ["bash", str(script), *options], environment)
