"""Running `inspect` for its JSON."""

import json

import pytest


@pytest.fixture
def inspect(cli):
    def run(*args, stdin=None):
        result = cli("inspect", "--json", *args, stdin=stdin)
        assert result.exit_code == 0, result.stderr
        return json.loads(result.stdout, parse_constant=pytest.fail)

    return run


def rows(record, title="entries"):
    return record["lists"][title]["rows"]


def column(record, name, title="entries"):
    return [row[name] for row in rows(record, title)]
