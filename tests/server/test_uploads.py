"""OpenAI's upload, through OpenAI's own client."""

import io
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openai
import pytest
import soundfile

from ivadapt import Recognizer
from support.calls import FILES, MODEL, RATE, WORDS, call, pieces

FILE = FILES / "synthetic.flac"
PATH = "/v1/audio/transcriptions"
FORM = {"Content-Type": "multipart/form-data; boundary=cut"}


@pytest.fixture(scope="module")
def client(server):
    direct = openai.DefaultHttpxClient(trust_env=False)
    url = f"{server.url}/v1"
    with openai.OpenAI(base_url=url, api_key="none", max_retries=0, http_client=direct) as made:
        yield made


@pytest.fixture(scope="module")
def transcribe(client):
    def upload(file=FILE, model="whisper-1", **fields):
        return client.audio.transcriptions.create(file=file, model=model, **fields)

    return upload


def wav(samples):
    soundfile.write(file := io.BytesIO(), samples, RATE, format="WAV")
    return "call.wav", file.getvalue()


def form(name, value):
    header = f'--cut\r\nContent-Disposition: form-data; name="{name}"\r\n\r\n'
    return header.encode() + value + b"\r\n--cut--\r\n"


def test_each_response_format(transcribe):
    assert transcribe(language="en", prompt="shops", temperature=0).text == WORDS
    assert transcribe(response_format="text") == WORDS + "\n"
    number, times, text = transcribe(response_format="srt").strip().splitlines()
    assert (number, text) == ("1", WORDS)
    assert transcribe(response_format="vtt") == f"WEBVTT\n\n{times.replace(',', '.')}\n{WORDS}\n\n"


@pytest.mark.parametrize(("model", "system"), [("si", "si"), ("whisper-1", None), ("../x", None)])
def test_a_short_file_gives_what_transcribe_gives(transcribe, model, system):
    expected = Recognizer(MODEL).transcribe_file(FILE, adapt=system)
    both = ["word", "segment"]
    found = transcribe(model=model, response_format="verbose_json", timestamp_granularities=both)
    assert [(w.word, w.start, w.end, w.confidence) for w in found.words] == [
        (w.text, w.start, w.end, w.confidence) for w in expected.words
    ]
    assert found.duration == pytest.approx(soundfile.info(FILE).duration, abs=0.001)
    assert [segment.text for segment in found.segments] == [WORDS]
    type(found).model_validate(found.to_dict())


def test_a_long_file_is_cut_at_its_pauses_and_a_short_one_if_asked(transcribe):
    for audio, fields in ((call(3, pause=5), {}), (call(3), {"chunking_strategy": "auto"})):
        found = transcribe(wav(audio), response_format="verbose_json", **fields)
        assert [segment.text for segment in found.segments] == [WORDS] * 3
        assert found.segments[0].end < found.segments[1].start < found.duration


def test_events_bring_each_utterance(transcribe):
    *deltas, done = transcribe(wav(call(2)), stream=True, chunking_strategy="auto")
    assert [event.delta for event in deltas] == [WORDS, f" {WORDS}"]
    assert (done.type, done.text) == ("transcript.text.done", f"{WORDS} {WORDS}")


def test_uploads_that_come_together_wait_their_turn(transcribe):
    with ThreadPoolExecutor(12) as pool:
        answers = pool.map(lambda _: transcribe(model="si").text, range(12))
    assert list(answers) == [WORDS] * 12


def test_silence_has_no_words(transcribe):
    for length in (0, RATE):
        assert transcribe(wav(np.zeros(length)), response_format="verbose_json").segments == []


def test_a_form_may_choose_a_grammar(transcribe):
    assert transcribe(extra_body={"phrase_list": '["caps in luton"]'}).text == "caps in luton"
    chosen = {"grammar": "towns", "unadapted": True}
    [segment] = transcribe(extra_body=chosen, response_format="verbose_json").segments
    assert (segment.tags, segment.unadapted) == (["town"], WORDS)


def test_the_systems_are_listed_as_models(client):
    assert [model.id for model in client.models.list()] == Recognizer(MODEL).systems


def test_a_body_of_unknown_length_is_read_as_the_node_client_sends_it(server):
    status, _, body = server.ask(PATH, iter(pieces(form("file", FILE.read_bytes()), 999)), FORM)
    assert (status, json.loads(body)) == (200, {"text": WORDS})


@pytest.mark.parametrize(
    ("fields", "param"),
    [
        ({"file": ("a.wav", b"not audio")}, "file"),
        ({"file": ("a.wav", b"")}, "file"),
        ({"file": (str(FILE), str(FILE).encode())}, "file"),
        ({"response_format": "xml"}, "response_format"),
        ({"timestamp_granularities": ["phone"]}, "timestamp_granularities[]"),
        ({"extra_body": {"phrase_list": "rice"}}, "phrase_list"),
    ],
)
def test_errors_have_openais_shape(transcribe, fields, param):
    with pytest.raises(openai.BadRequestError) as refusal:
        transcribe(**fields)
    assert (refusal.value.param, refusal.value.type) == (param, "invalid_request_error")


@pytest.mark.parametrize(
    ("path", "body", "headers", "status", "complaint"),
    [
        (PATH, b"{}", {"Content-Type": "application/json"}, 400, "multipart/form-data"),
        (PATH, b"junk", FORM, 400, "damaged"),
        (PATH, form("file", b"cut short")[:-12], FORM, 400, "damaged"),
        (PATH, b"junk", {"Content-Type": "multipart/form-data"}, 400, "damaged"),
        (PATH, form("model", b"\xff"), FORM, 400, "damaged"),
        (PATH, form("model", b"si"), FORM, 400, "has no file"),
        (PATH, None, {}, 405, "POST"),
        ("/audio/transcriptions", b"", {}, 404, PATH),
        ("/page/../app.py", None, {}, 404, "no such path"),
    ],
)
def test_a_bad_request_is_explained(server, path, body, headers, status, complaint):
    found, _, text = server.ask(path, body, headers)
    assert found == status and complaint in json.loads(text)["error"]["message"]
