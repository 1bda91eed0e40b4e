import json
from pathlib import Path

import pytest

from support.serving import application, serving
from support.voices import LEXICON

MENU = Path(__file__).parents[2] / "examples/asterisk/menu.txt"


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """With the default limits, and one named grammar."""
    folder = tmp_path_factory.mktemp("server")
    (folder / "towns.txt").write_text("find caps in luton {town}\nluton\n")
    with serving(folder, f"--grammar=towns={folder}/towns.txt") as running:
        yield running
    log = running.log.read_text()
    assert "Traceback" not in log and "Warning" not in log, log
    assert "luton" not in log


@pytest.fixture(scope="session")
def telephone(tmp_path_factory, model_dir):
    """With the example's menu, every protocol, and all that can be kept of callers."""
    folder = tmp_path_factory.mktemp("telephone")
    (folder / "names.txt").write_text("call john\ncall mary\n")
    (folder / "lexicon.txt").write_text(LEXICON)
    flags = [
        *(f"--model={model_dir}", f"--lexicon={folder}/lexicon.txt"),
        *(f"--grammar=menu={MENU}", f"--grammar=names={folder}/names.txt", "--private=names"),
        *(f"--profiles={folder}/profiles", f"--capture={folder}/capture"),
        *("--log-words", "--log-format=json", "--wyoming-port=0"),
    ]
    with (
        application() as owner,
        serving(folder, *flags, f"--twilio-callback={owner.url}") as running,
    ):
        running.owner, running.folder = owner, folder
        yield running
    log = running.log.read_text()
    assert all(json.loads(line)["time"] for line in log.splitlines()), log
    assert "Traceback" not in log, log
    assert not any(secret in log for secret in ("two three", "john", "+4420", '"1234', "'1234"))
