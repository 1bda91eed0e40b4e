"""What the server keeps of its callers: profiles and captures."""

import io
import json

import numpy as np
import pytest
import soundfile

from ivadapt import Final, Recognizer, Word
from ivadapt.corpora.notes import read_notes
from ivadapt.server.options import Deployment
from ivadapt.server.service import Service
from support.aeap import speech_channel
from support.calls import RATE
from support.serving import EOF_MESSAGE, eventually, exchange, reply, texts, upload
from support.voices import WORDS, hiss, saying, tones

CALLER = "+4420/../7946"
ROUTE = "/v1/callers/%2B4420%2F..%2F7946"


@pytest.fixture
def kept(telephone, model_dir):
    """Gives the notes of the captures and the profiles that the test has added."""
    profiles, capture = telephone.folder / "profiles", telephone.folder / "capture"

    def look():
        eventually(lambda: telephone.metric("ivadapt_open_sessions") == 0)
        assert telephone.ask("/v1/callers/nobody", method="DELETE")[0] == 200  # it flushes
        return dict(read_notes(capture)), set(profiles.glob("*.profile"))

    old_notes, old_profiles = look()

    def added():
        notes, files = look()
        new = [note for path, note in notes.items() if path not in old_notes]
        return sorted(new, key=lambda note: note.time), [
            *map(Recognizer(model_dir).profile, files - old_profiles)
        ]

    yield added
    telephone.ask(ROUTE, method="DELETE")


def say(server, config, audio, *commands):
    with server.connect(config=config) as socket:
        heard = texts(exchange(socket, audio, 16000))
        answers = [socket.send(json.dumps(command)) or reply(socket) for command in commands]
        socket.send(EOF_MESSAGE)
        return heard + [text for text in texts([reply(socket)]) if text], answers


def test_a_profile_grows_over_calls_and_uploads_until_its_caller_is_deleted(telephone, kept):
    say(telephone, {"caller": CALLER}, saying(WORDS))
    [note], [first] = kept()
    assert first.seconds == first.unlabelled_seconds > 0.5
    assert (note.answer, note.text) == (WORDS, "") and note.confidence > 0.5
    with telephone.connect(config={"caller": CALLER}) as socket:  # two at once lose nothing
        exchange(socket, saying(WORDS), 16000)
        soundfile.write(file := io.BytesIO(), saying(WORDS, pause=0.3), RATE, format="WAV")
        assert upload(telephone, file.getvalue(), caller=CALLER)[1]["text"] == WORDS
    notes, [grown] = kept()
    assert grown.seconds == pytest.approx(3 * first.seconds, rel=0.15)
    assert len(notes) == 3 and len({note.speaker for note in notes}) == 1
    files = [path for path in telephone.folder.rglob("*") if path.is_file()]
    assert not any(b"4420/" in path.read_bytes() or "7946/" in str(path) for path in files)

    with telephone.connect(config={"caller": CALLER}) as socket:
        exchange(socket, hiss(0.2))
        assert telephone.ask(ROUTE, method="DELETE")[0] == 200
        assert texts(exchange(socket, saying(WORDS), 16000)) == [WORDS]
    assert kept() == ([], [])


def test_an_answer_can_be_confirmed_or_corrected(telephone, kept):
    audio = np.concatenate([saying(WORDS), saying("SUE YU"), saying("IO OAR")])
    commands = {"confirm": 3}, {"confirm": 2, "correct": "SUE YU"}, {"confirm": 4}
    _, answers = say(telephone, {"caller": CALLER}, audio, *commands)
    assert [answer["confirmed"] for answer in answers] == [True, True, False]
    notes, [profile] = kept()
    assert [note.text for note in notes] == [WORDS, "SUE YU", ""]
    assert profile.seconds - profile.unlabelled_seconds > 1


def test_a_dialplan_can_confirm(telephone, kept):
    with speech_channel(telephone, caller=CALLER) as channel:
        channel.hear(saying(WORDS))
        channel.set(grammar="builtin:boolean")
        channel.hear(saying("no"))
        assert channel.set(confirm="2") is None
    notes, [profile] = kept()
    assert [(note.grammar, note.text) for note in notes] == [
        ("", WORDS),
        ("builtin:boolean", ""),
    ]
    assert profile.seconds > profile.unlabelled_seconds


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ({"grammar": "builtin:digits?length=4"}, "one two three four"),
        ({"grammar": "builtin:digits?length=6"}, "one two three four"),
        ({"phrase_list": ["one two three four", "send money"]}, "send money"),
        ({"phrase_list": ["call john"], "private": True}, "call john"),
        ({"grammar": "names"}, "call john"),
    ],
)
def test_what_may_be_secret_is_not_captured(telephone, kept, config, words):
    """The fixture checks that the log does not have it either."""
    heard, _ = say(telephone, config, np.concatenate([saying(words), tones("1234")]))
    assert heard[0] and kept() == ([], [])


def test_digits_in_a_row_are_secret_under_a_language_model_too(telephone, model_dir):
    service = Service(Deployment(model_dir, lexicon=telephone.folder / "lexicon.txt"))
    for text, is_secret in (("call one oh 2", True), ("one two call three", False)):
        words = tuple(Word(word, 0, 1, 1) for word in text.split())
        assert service.may_be_pin(Final(words)) == is_secret


def test_an_utterance_that_began_in_private_stays_so_and_teaches_nothing(telephone, kept):
    audio = saying("call john")
    config = {"phrase_list": ["call john"], "private": True, "caller": CALLER}
    with telephone.connect(config=config) as socket:
        exchange(socket, audio[: len(audio) - RATE])
        socket.send(json.dumps({"config": {"private": False}}))
        assert texts(exchange(socket, hiss(3))) == ["call john"]
        socket.send(json.dumps({"confirm": True}))
        reply(socket)
    notes, [profile] = kept()
    assert (notes, profile.seconds) == ([], 0)


def test_each_line_of_a_call_has_its_id(telephone):
    say(telephone, {"call_id": "pbx-17"}, saying(WORDS))

    def messages():
        lines = [json.loads(line) for line in telephone.log.read_text().splitlines()]
        calls = [line["call"] for line in lines if "pbx-17" in line["message"]]
        return " ".join(line["message"] for line in lines if line["call"] in calls)

    eventually(lambda: "call ended" in messages())
    assert "over Vosk" in messages() and messages().count(WORDS) == 1
