"""Vosk's protocol, through the `websockets` client and imitations of the telephone clients."""

import io
import json
import socket as sockets
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile
from websockets import ConnectionClosed, InvalidStatus

from ivadapt import Recognizer
from support.calls import MODEL, RATE, WORDS, call, pieces, sentence
from support.serving import EOF_MESSAGE, PATIENCE, eventually, exchange, reply, texts
from support.voices import encoded, hiss, saying, tones


def final_of(server, config, path="/", samples=None):
    with server.connect(path, config) as socket:
        [final] = exchange(socket, call() if samples is None else samples, 1 << 20)
    return final


def test_vosks_python_sample(server):
    with server.connect(config={"sample_rate": 16000}) as socket:
        replies = exchange(socket, call(2, rate=16000), 6400)
        socket.send(EOF_MESSAGE)
        assert reply(socket) == {"text": ""}
        with pytest.raises(ConnectionClosed):
            socket.recv(PATIENCE)
    assert socket.close_code == 1000
    assert texts(replies) == [WORDS, WORDS]
    assert replies[0] == {"partial": ""}
    assert any(one.get("partial", "").startswith("find") for one in replies)
    expected = Recognizer(MODEL).stream(16000).accept(call(2, rate=16000))
    assert [one["result"] for one in replies if "text" in one] == [
        [{"word": w.text, "start": w.start, "end": w.end, "conf": w.confidence} for w in f.words]
        for f in expected
    ]


def test_asterisk(server):
    """No config or reset, one socket for all prompts, and an eof whose answer is never read."""
    heard = []
    with server.connect(subprotocols=["ws"]) as socket:  # this client offers compression too
        assert "Sec-WebSocket-Extensions" not in socket.response.headers
        for _ in range(2):
            for frame in pieces(call().tobytes(), 3200):
                socket.send(frame)
                if text := reply(socket).get("text"):  # only words end its listening
                    heard.append(text)
                    break
        socket.send(EOF_MESSAGE)
    assert heard == [WORDS, WORDS]


@pytest.mark.parametrize(
    ("options", "config", "leaks"),
    [({"subprotocols": ["ws"]}, None, False), ({}, {"question_gap": 0}, True)],
)
def test_speech_that_was_cut_off_is_not_the_next_answer(server, options, config, leaks):
    with server.connect(config=config, **options) as socket:
        replies = exchange(socket, call()[:-RATE])
        time.sleep(1.5)
        replies += exchange(socket, call())
    assert texts(replies) == [WORDS] * (1 + leaks)
    assert any(reply.get("partial") for reply in replies) == leaks  # Asterisk would return one


def test_a_client_that_wants_no_partials_gets_empty_ones(server):
    with server.connect(config={"partials": False}) as socket:
        replies = exchange(socket, call())
    assert texts(replies) == [WORDS] and not any(reply.get("partial") for reply in replies)


@pytest.mark.parametrize(
    ("encoding", "subtype"), [("mulaw", "ULAW"), ("alaw", "ALAW"), ("f32le", "FLOAT")]
)
def test_encodings(server, encoding, subtype):
    config = {"encoding": encoding, "sample_rate": "8000"}
    assert final_of(server, config, samples=encoded(call(), subtype))["text"] == WORDS


def test_values_keys_and_no_input(telephone):
    with telephone.connect("/builtin:digits?length=4", {"no_input": 1.5}) as socket:

        def finals(audio):
            return [reply for reply in exchange(socket, audio) if "text" in reply]

        [silence] = finals(hiss(2))
        assert (silence["text"], silence["no_input"]) == ("", True)
        [spoken] = finals(saying("one two three four"))
        assert (spoken["text"], spoken["value"]) == ("one two three four", "1234")
        [keyed] = finals(np.concatenate([tones("4321"), hiss(1.5)]))
        assert (keyed["text"], keyed["keys"], keyed["value"]) == ("", "4321", "4321")
        socket.send('{"dtmf": "12#"}')
        assert reply(socket).items() >= {"keys": "12", "rejected": True}.items()
        socket.send('{"config": {"no_input": 1}}')
        assert finals(hiss(1.5))[0]["no_input"]


def test_a_key_just_after_speech_loses_neither(telephone):
    final = final_of(
        telephone, {}, samples=np.concatenate([saying("RAY AIR")[:-RATE], tones("5")[3000:]])
    )
    assert (final["text"], final["keys"], len(final["answers"])) == ("RAY AIR", "5", 2)


@pytest.mark.parametrize("path", ["/", "/towns", "/?max_alternatives=3&unadapted=true"])
def test_freeswitch(server, path):
    """It drops replies with two quotes in a row, looks for "partial", and closes with no eof."""
    with server.connect(path) as socket:
        raw = [socket.send(one) or socket.recv(PATIENCE) for one in pieces(call().tobytes(), 3200)]
        socket.socket.shutdown(sockets.SHUT_RDWR)
    results = [json.loads(text) for text in raw if '""' not in text and '"partial"' not in text]
    assert texts(results) == [WORDS]
    eventually(lambda: server.metric("ivadapt_open_sessions") == 0)


@pytest.mark.parametrize("size", [9600, 1 << 22], ids=["streaming", "single request"])
def test_jigasi(server, size):
    """A float for the rate, no waiting for replies, and then a wait for the close."""
    frames = pieces(call(2, rate=48000).tobytes(), size)
    with server.connect(max_queue=None) as socket:
        for message in ['{"config" : {"sample_rate" : 48000.000000 }}', *frames, EOF_MESSAGE]:
            socket.send(message)
        replies = [json.loads(message) for message in socket]
    assert len(replies) == len(frames) + 1
    heard = [one["text"] for one in replies if "partial" not in one]
    assert " ".join(heard).split() == WORDS.split() * 2


def test_forty_utterances_on_a_noisy_line_give_forty_finals(server):
    with server.connect("/towns?model=si") as socket:
        replies = exchange(socket, call(40, pause=0.6, noise=0.004), 16000)
    assert texts(replies) == [WORDS] * 40


def test_a_whole_wav_file_is_heard_at_its_own_rate(server):
    soundfile.write(file := io.BytesIO(), call(rate=22050), 22050, format="WAV")
    with server.connect() as socket:
        assert texts(exchange(socket, file.getvalue(), 8001)) == [WORDS]


def test_a_speaker_on_each_channel_is_heard_apart_and_one_on_both_is_heard_once(telephone):
    first, second = saying("RAY AIR", pause=3)[2 * RATE :], saying("IO EURO", pause=3)[RATE:]
    for other, expected in (
        (second[: len(first)], [("RAY AIR", 0), ("IO EURO", 1)]),
        (-first, [("RAY AIR", None)]),
    ):
        soundfile.write(file := io.BytesIO(), np.column_stack([first, other]), RATE, format="WAV")
        with telephone.connect() as socket:
            finals = [each for each in exchange(socket, file.getvalue()) if "text" in each]
        assert [(final["text"], final.get("channel")) for final in finals] == expected


def test_reset_and_eof_end_the_utterance_however_they_are_spaced(server):
    with server.connect() as socket:
        starts = []
        for command in ('{"reset" : 1}', '{"reset":1}', '{"eof":1}'):
            assert texts(exchange(socket, call(pause=0))) == []
            socket.send(b"")
            assert "partial" in reply(socket)
            socket.send(command)
            final = reply(socket)
            assert final["text"] == WORDS
            starts.append(final["result"][0]["start"])
    assert np.diff(starts) == pytest.approx(len(sentence()) / RATE, abs=0.05)


def test_words_alternatives_and_the_unadapted_result_are_there_if_asked_for(server):
    assert final_of(server, {"words": 0}).keys() == {"text", "confidence", "rejected"}
    final = final_of(server, {"max_alternatives": 3, "unadapted": True, "unknown": 1})
    best, *others = final["alternatives"]
    assert final["text"] == best["text"] == final["unadapted"] == WORDS
    assert [word["word"] for word in best["result"]] == WORDS.split()
    assert 1 <= len(others) <= 2 and WORDS not in texts(others)


def test_model_may_name_a_system_and_never_a_path(server):
    default = final_of(server, {})
    assert final_of(server, {"model": "si"}) != default
    assert final_of(server, {"model": str(MODEL.parent)}) == default


def test_a_phrase_list_is_strict_and_a_later_one_holds_from_the_next_utterance(server):
    first, second = "caps in luton", "find caps luton"
    with server.connect(config={"phrase_list": [first, "in"], "reject": False}) as socket:
        middle = len(call()) // 2
        replies = exchange(socket, call()[:middle])
        socket.send(json.dumps({"config": {"phrase_list": [second]}}))
        replies += exchange(socket, np.concatenate([call()[middle:], call()]))
        socket.send(json.dumps({"config": {"phrase_list": []}}))
        replies += exchange(socket, call())
    assert texts(replies) == [first, second, WORDS]


def test_other_speech_is_rejected_in_a_way_that_telephone_clients_see(server):
    for config in ({"phrase_list": ["in", "[unk]"]}, {"phrase_list": ["in"]}):
        final = final_of(server, config, samples=call(pause=2.5))
        assert (final["text"], final["rejected"]) == ("[unk]", True)


def test_the_path_names_a_grammar(server):
    assert final_of(server, None, "/towns")["tags"] == ["town"]
    assert "tags" not in final_of(server, None, "/")
    with pytest.raises(InvalidStatus) as refusal, server.connect("/twons"):
        pass
    assert refusal.value.response.status_code == 404
    assert b"the server has towns" in refusal.value.response.body


def test_calls_do_not_touch_each_other(server):
    configs = [{"carry": True}, {"carry": True}, {"model": "si"}, {"phrase_list": ["luton"]}]

    def hold(config):
        with server.connect(config=config) as socket:
            return exchange(socket, call(2))

    with ThreadPoolExecutor(len(configs)) as pool:
        together = list(pool.map(hold, configs))
    assert together == [hold(config) for config in configs]
    assert together[0] == together[1]


@pytest.mark.parametrize(
    ("message", "complaint"),
    [
        ("config", "not valid JSON"),
        ("[" * 100_000, "not valid JSON"),
        ('{"hello": 1}', "config, reset or eof"),
        ('{"config": 5}', "must be an object"),
        ('{"config": {"sample_rate": 0}}', "sample_rate must be a number"),
        ('{"config": {"sample_rate": NaN}}', "sample_rate must be a number"),
        ('{"config": {"sample_rate": 16000}}', "cannot change"),
        ('{"config": {"max_alternatives": 1e9}}', "from 0 to 100"),
        ('{"config": {"rejct": true}}', "did you mean reject?"),
        ('{"config": {"encoding": "opus"}}', "mulaw"),
        ('{"dtmf": "12x"}', "must be keys"),
        ('{"config": {"words": "no"}}', "true or false"),
        ('{"config": {"phrase_list": "towns.txt"}}', "array of strings"),
        ('{"config": {"phrase_list": ["\\ud800"]}}', "not valid JSON"),
        ('{"config": {"phrase_list": ["水"]}}', "水"),
        ('{"config": {"grammar": "../towns.txt"}}', "no grammar"),
    ],
    ids=lambda value: ascii(value[:40]),
)
def test_a_bad_message_is_explained(server, message, complaint):
    with server.connect() as socket:
        exchange(socket, bytes(320))
        socket.send(message)
        refusal = reply(socket)
        with pytest.raises(ConnectionClosed):
            socket.recv(PATIENCE)
    assert complaint in refusal["error"] and str(MODEL) not in refusal["error"]
    assert refusal["text"] == "" and socket.close_code == 1008
    assert refusal["error"].startswith(socket.close_reason) and socket.close_reason
