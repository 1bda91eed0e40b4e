"""Outside programs that some tests need."""

import os
import shutil

import pytest


def require_program(*names):
    """The path of the first that is installed. Without one, a test is skipped, but fails in CI."""
    if found := next(filter(None, map(shutil.which, names)), None):
        return found
    give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
    give_up(f"{names[0]} is not installed")
