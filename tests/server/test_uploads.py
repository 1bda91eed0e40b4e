"""OpenAI's upload, through OpenAI's own client."""

import io
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openai
import psutil
import pytest
import soundfile

from ivadapt import Recognizer
from support.calls import FILES, MODEL, RATE, WORDS, call, pieces
from support.serving import upload
from support.voices import saying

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
    assert [segment.text for segment in found.segments] == [f" {WORDS}"]
    type(found).model_validate(found.to_dict())


def test_a_long_file_is_cut_at_its_pauses_and_a_short_one_if_asked(transcribe):
    for audio, fields in ((call(3, pause=5), {}), (call(3), {"chunking_strategy": "auto"})):
        found = transcribe(wav(audio), response_format="verbose_json", **fields)
        assert [segment.text for segment in found.segments] == [f" {WORDS}"] * 3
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
    assert (
        transcribe(extra_body={"phrase_list": '["caps in luton"]', "reject": 0}).text
        == "caps in luton"
    )
    chosen = {"grammar": "towns", "unadapted": True}
    [segment] = transcribe(extra_body=chosen, response_format="verbose_json").segments
    assert (segment.tags, segment.unadapted) == (["town"], WORDS)


@pytest.mark.parametrize(
    ("query", "fields", "text"),
    [
        ("", {"phrase_list[]": ["caps in luton", "in"], "reject": "false"}, "caps in luton"),
        ("?phrase_list[]=caps+in+luton&reject=false", {}, "caps in luton"),
        ("?grammar=builtin:dtmf/digits", {}, "[unk]"),
        ("", {"model": "builtin:dtmf/digits"}, "[unk]"),
        ("", {"file_name": "call 10;15;22.wav"}, WORDS),
        ("", {"file_name": 'a "b"; name=é.flac'}, WORDS),
    ],
)
def test_settings_may_come_as_arrays_or_in_the_url(server, query, fields, text):
    assert upload(server, FILE.read_bytes(), query, **fields)[1]["text"] == text


def test_the_model_may_name_a_grammar_whose_value_is_given(transcribe):
    assert transcribe(model="towns").to_dict() == {"text": WORDS, "value": "town"}


def test_logprobs_are_openais(transcribe):
    *deltas, done = transcribe(include=["logprobs"], stream=True)
    for found in (transcribe(include=["logprobs"]), done, *deltas):
        assert "".join(item.token for item in found.logprobs) == WORDS
        assert all(-1 < item.logprob <= 0 for item in found.logprobs)
    assert transcribe().logprobs is None


@pytest.mark.parametrize("fields", [{}, {"chunking_strategy": "auto"}])
def test_a_speaker_on_each_channel_gives_both(telephone, fields):
    first, second = saying("RAY AIR", pause=1.5)[RATE:], saying("IO EURO", pause=1.5)
    _, stereo = wav(np.column_stack([second[: len(first)], first]))
    detail = {"response_format": "verbose_json", "timestamp_granularities[]": ["word", "segment"]}
    _, found = upload(telephone, stereo, **detail, **fields)
    assert found["text"] == "RAY AIR IO EURO"
    assert [segment["channel"] for segment in found["segments"]] == [1, 0]
    assert [word["channel"] for word in found["words"]] == [1, 1, 0, 0]
    assert [part["text"] for part in found["channels"]] == ["IO EURO", "RAY AIR"]


def test_failed_uploads_leave_no_memory_in_use(server):
    processes = [front := psutil.Process(server.process.pid), *front.children()]

    def memory_after(count):
        for n in range(count):
            fields = {"rejct": 1} if n % 2 else {}
            assert upload(server, b"no audio" * (1 << 20), **fields)[0] == 400
        return sum(process.memory_info().rss for process in processes)

    assert -memory_after(6) + memory_after(30) < 5 * (8 << 20)


def test_the_systems_are_listed_as_models(client):
    assert client.models.retrieve("si").id == "si"
    with pytest.raises(openai.NotFoundError):
        client.models.retrieve("none")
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
        ({"file": ("a.flac", FILE.read_bytes()[: FILE.stat().st_size // 2])}, "file"),
        ({"file": ("a.wav", wav(call())[1][: len(call())])}, "file"),
        ({"extra_body": {"phrase_list": '["in", "水"]'}}, "phrase_list"),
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
        ("/metrics", None, {"Host": "other.example"}, 403, "--allow-origin"),
        ("/v1/models", None, {"Host": "other.example"}, 403, "--allow-origin"),
        (PATH, None, {}, 405, "POST"),
        ("/audio/transcriptions", b"", {}, 404, PATH),
        ("/page/../app.py", None, {}, 404, "no such path"),
    ],
)
def test_a_bad_request_is_explained(server, path, body, headers, status, complaint):
    found, _, text = server.ask(path, body, headers)
    assert found == status and complaint in json.loads(text)["error"]["message"]
