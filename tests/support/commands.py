"""Running commands, and reading what they print and write."""

import sys
from itertools import islice

import kaldiio
from click.testing import CliRunner

from ivadapt.cli.main import cli

IVADAPT = [sys.executable, "-m", "ivadapt"]


def keyed(text):
    """Lines of `key word word ...` as a dict of strings."""
    return {key: words for key, _, words in (line.partition(" ") for line in text.splitlines())}


def first_entries(path, count):
    with open(path, "rb") as stream:
        return {key: value.copy() for key, value in islice(kaldiio.load_ark(stream), count)}


def saved(path, entries):
    kaldiio.save_ark(str(path), entries)
    return f"ark:{path}"


def refused(result, *parts):
    """Check that a command failed with one message that holds all the parts."""
    assert result.exit_code != 0
    message = result.stderr.partition("Error: ")[2]
    for part in parts:
        assert str(part) in message, result.stderr


def succeed(*args):
    result = CliRunner().invoke(cli, [str(arg) for arg in args], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result


def contents(path):
    """The bytes of a file, or of each file in a folder."""
    if path.is_file():
        return path.read_bytes()
    return {file.name: file.read_bytes() for file in path.iterdir() if file.is_file()}
