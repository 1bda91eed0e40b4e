"""The folder that `serve --capture` writes."""

import errno
import json
import os
import shutil
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile

from ivadapt.collect.review import Review
from ivadapt.corpora import capture
from ivadapt.corpora.capture import CaptureFolder
from ivadapt.corpora.notes import read_notes
from ivadapt.corpora.reading import read_corpora, read_unlabelled
from ivadapt.errors import IvadaptError
from support.corpus_trees import noise, put, put_audio, snapshot

VERSION_1 = Path(__file__).parent / "files/notes-version1"
CALLER = "../+441234567890"


def add(captures, answer, **facts):
    return captures.add(noise(answer), 16000, answer=answer, **facts)


def answers(folder):
    return sorted(note.answer for note in read_notes(folder).values())


def test_captures_are_unlabelled_until_a_client_confirms_or_corrects_them(tmp_path):
    with CaptureFolder(tmp_path) as captures:
        names = [add(captures, word, caller=CALLER, confidence=0.5) for word in "abcd"]
        captures.flush()
        with pytest.raises(IvadaptError, match="label its 4 captures"):
            read_corpora(tmp_path)
        for name, words in zip(
            [*names[:3], names[2], "../x"], ["a", "no", "c", "[unk]", "x"], strict=True
        ):
            captures.label(name, words)
    corpus = read_corpora(tmp_path)
    assert sorted(u.words for u in corpus.utterances) == [("a",), ("no",)]
    assert corpus.unlabelled == read_unlabelled(tmp_path)
    assert [u.words for u in corpus.unlabelled] == [(), ()]
    (first,) = [u for u in corpus.utterances if u.words == ("a",)]
    np.testing.assert_array_equal(soundfile.read(first.audio, dtype="int16")[0], noise("a"))


def test_a_caller_is_a_keyed_hash_and_can_be_forgotten(tmp_path):
    for folder, word in (("here", "a"), ("here", "b"), ("there", "c")):
        with CaptureFolder(tmp_path / folder) as captures:
            captures.label(add(captures, word, caller=CALLER), word)
            add(captures, "other", call=word)
    speakers = {note.answer: note.speaker for note in read_notes(tmp_path).values()}
    assert speakers["a"] == speakers["b"] != speakers["c"]
    assert "1234567890" not in str(snapshot(tmp_path))
    assert (tmp_path / "here/captured/.key").stat().st_mode & 0o077 == 0
    with CaptureFolder(tmp_path / "here") as captures:
        captures.forget(CALLER)
    assert answers(tmp_path / "here") == ["other", "other"]
    assert len(list((tmp_path / "here").rglob("*.wav"))) == 2


def test_the_size_limit_spares_reviewed_work_and_other_peoples_files(tmp_path, caplog):
    with CaptureFolder(tmp_path, max_megabytes=15_000 / 2**20) as captures:  # four of them
        captures.label(add(captures, "a"), "a")
        add(captures, "b")
        captures.flush()
        review = Review(tmp_path, [])
        review.decide(review.waiting()[0].id, "b")
        mine = put_audio(next(tmp_path.glob("captured/2*")) / "mine.wav")
        names = [add(captures, word) for word in "cdefg"]
        captures.flush()
        assert answers(tmp_path) == ["a", "b", "f", "g"]
        for name in names[-2:]:
            captures.label(name, "sure")
        add(captures, "h")
    assert (answers(tmp_path), captures.written, captures.lost) == (["a", "b", "f", "g"], 7, 1)
    assert "labelled captures are never deleted" in caplog.text
    assert mine.exists()
    assert len(read_corpora(tmp_path).utterances) == 4


def test_the_age_limit_applies_while_nobody_calls(tmp_path, monkeypatch):
    monkeypatch.setattr(capture, "_SECONDS_BETWEEN_SURVEYS", 0.02)
    with CaptureFolder(tmp_path, max_days=0.1 / 86400) as captures:
        captures.label(add(captures, "kept"), "kept")
        add(captures, "old")
        captures.flush()
        deadline = time.monotonic() + 30
        while answers(tmp_path) != ["kept"]:
            assert time.monotonic() < deadline
            time.sleep(0.02)


def test_a_full_disk_loses_only_the_captures_that_meet_it(tmp_path, monkeypatch, caplog):
    def refuse_audio(descriptor, data, write=os.write):
        if bytes(data[:4]) == b"RIFF":
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(descriptor, data)

    with CaptureFolder(tmp_path) as captures:
        with monkeypatch.context() as patch:
            patch.setattr(os, "write", refuse_audio)
            add(captures, "a")
            captures.label(add(captures, "b"), "b")
            captures.flush()
        add(captures, "c")
    assert (answers(tmp_path), captures.lost, len(caplog.messages)) == (["c"], 2, 1)
    assert len(list(tmp_path.glob("captured/*/*"))) == 2


def test_a_stuck_disk_holds_up_no_caller(tmp_path, monkeypatch):
    unstuck = threading.Event()
    monkeypatch.setattr(capture, "write_recording", lambda *_: unstuck.wait(60))
    monkeypatch.setattr(capture, "_MOST_WAITING_BYTES", 10_000)
    with CaptureFolder(tmp_path) as captures:
        names = [add(captures, "a") for _ in range(10)]
        assert (captures.written, names[0] is None, names[-1] is None) == (0, False, True)
        unstuck.set()


def test_what_a_crash_leaves_is_not_read_and_is_cleared_away(tmp_path):
    with CaptureFolder(tmp_path) as captures:
        add(captures, "whole")
        name = add(captures, "cut")
    (audio,) = tmp_path.rglob(f"{name}.wav")
    audio.rename(audio.with_name(f".{audio.name}.partial"))
    assert len(read_unlabelled(tmp_path)) == 1
    CaptureFolder(tmp_path).close()
    assert (answers(tmp_path), len(list(audio.parent.iterdir()))) == (["whole"], 2)


def test_version_1_is_read(tmp_path, caplog):
    folder = shutil.copytree(VERSION_1, tmp_path / "corpus")
    corpus = read_corpora(folder)
    assert sorted(u.words[0] for u in corpus.utterances) == ["mended", "no", "yes", "ধান"]
    assert len(corpus.unlabelled) == 1
    (note,) = folder.glob("recorded/*/*.json")
    text = note.read_text()
    put(note, text[:20])
    assert len(read_corpora(folder).utterances) == 3
    assert f"{note}: is damaged" in caplog.text
    put(note, json.dumps({"version": 2}))
    with pytest.raises(IvadaptError, match="upgrade ivadapt"):
        read_corpora(folder)
