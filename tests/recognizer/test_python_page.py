"""docs/python.md: its example runs, and it or the page on plug-ins has every public name."""

import re
import shutil
from pathlib import Path

import ivadapt
from support.tiny_system import KEY, WORDS

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "python.md").read_text("utf-8")


def test_three_lines_transcribe_an_array(model_dir, recordings, tmp_path, monkeypatch, capsys):
    shutil.copytree(model_dir, tmp_path / "work/model")
    shutil.copy(recordings[KEY], tmp_path / "query.wav")
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"(?s)```python\n(.*?)```", PAGE)[1], {})
    assert capsys.readouterr().out == f"{WORDS}\n"


def test_every_public_name_is_described():
    pages = PAGE + (DOCS / "plugins.md").read_text("utf-8")
    assert [name for name in ivadapt.__all__ if not re.search(rf"[` ]{name}[`(,]", pages)] == []
