"""Outside programs, libraries and data that some tests need."""

import importlib
import os
import shutil

import pytest


def give_up(reason):
    """Skip a test or a module. In CI it fails, since a skip there would pass for a success."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason, allow_module_level=True)


def require_program(*names):
    """The path of the first that is installed."""
    return next(filter(None, map(shutil.which, names)), None) or give_up(
        f"{names[0]} is not installed"
    )


def require_module(name):
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError:
        give_up(f"{name} is not installed; `utils/setup.sh peers` adds it")
