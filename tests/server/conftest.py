import pytest

from support.serving import serving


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
