"""The recipes that come with the package."""

import shlex
import shutil
import sys
from pathlib import Path

from ivadapt.errors import IvadaptError

_CHECKOUT_ONLY = ("setup.sh", "setup_kaldi.sh", "test.sh", "test_lowest.sh")


def _root() -> Path:
    """The folder of recipes/, conf/ and utils/: inside a wheel, or the top of a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "share" if (package / "share").is_dir() else package.parent


def recipe_scripts() -> dict[str, Path]:
    """Each recipe's run.sh, by name."""
    return {script.parent.name: script for script in sorted(_root().glob("recipes/*/run.sh"))}


def copy_recipe(script: Path, target: Path) -> None:
    """Write a recipe, with its own conf/ and utils/, to a new folder."""
    from ivadapt.io.files.directories import atomic_directory

    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise IvadaptError(f"{target}: already exists; name a new or empty folder for the copy")
    recipe, root = script.parent, script.parents[2]
    target.parent.mkdir(parents=True, exist_ok=True)
    with atomic_directory(target) as copy:
        _copy_files(recipe, copy, "**/*", skip=("work", "__pycache__"))
        for path in copy.rglob("*.sh"):
            text = path.read_text("utf-8").replace("../../utils", "utils")
            if path == copy / script.name:
                text = _with_origin(text, recipe.name)
            path.write_text(text, "utf-8")
            path.chmod(0o755)
        for name in (recipe.name, "encoder", "clean", "no_copies", "sweep"):
            _copy_files(root / "conf", copy / "conf", f"{name}*", skip=())
        _copy_files(root / "utils", copy / "utils", "*.sh", skip=_CHECKOUT_ONLY)


def _copy_files(source: Path, target: Path, pattern: str, skip: tuple[str, ...]) -> None:
    # Contents only: the modes of a read-only install would make a copy that nobody can edit.
    for path in source.glob(pattern):
        relative = path.relative_to(source)
        if path.is_file() and not set(relative.parts) & set(skip):
            (target / relative).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, target / relative)


def _with_origin(script: str, name: str) -> str:
    """Tell a copy which settings are its own, and where ivadapt is if it is not on PATH."""
    lines = script.splitlines(keepends=True)
    first_code = next(index for index, line in enumerate(lines) if not line.startswith("#"))
    origin = f"\nrecipe_name={shlex.quote(name)}\ncopied_with={shlex.quote(sys.executable)}\n"
    return "".join([*lines[:first_code], origin, *lines[first_code:]])
