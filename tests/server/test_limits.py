"""The token, origins and limits, on a server whose limits are tiny."""

import http.client
import io
import json
import os
import socket as sockets
from contextlib import ExitStack, closing

import numpy as np
import pytest
import soundfile
from websockets import ConnectionClosed, InvalidStatus

from support.aeap import speech_channel
from support.calls import RATE, WORDS, call
from support.serving import PATIENCE, eventually, exchange, reply, serving, texts

TOKEN = "/?token=secret"
BEARER = {"Authorization": "Bearer secret"}
FRIEND = "https://friend.example"
UPLOAD = "/v1/audio/transcriptions"
FORM = {**BEARER, "Content-Type": "multipart/form-data; boundary=cut"}
LIMITS = """--max-calls=3 --max-uploads=1 --max-message-mb=0.1 --max-upload-mb=0.1 --max-phrases=2
    --max-call-seconds=30 --max-upload-seconds=3 --max-idle-seconds=3"""


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    flags = [*LIMITS.split(), f"--allow-origin={FRIEND}/", "--log-words"]
    environment = os.environ | {"IVADAPT_TOKEN": "secret"}
    with serving(tmp_path_factory.mktemp("limits"), *flags, env=environment) as server:
        yield server
    assert "Traceback" not in (log := server.log.read_text()) and "secret" not in log, log


@pytest.fixture
def server(running):
    """Whatever a test did, it leaves nothing behind."""
    yield running
    eventually(lambda: running.metric("ivadapt_open_sessions", "/metrics?token=secret") == 0)


def refused(server, path=TOKEN, **options):
    with pytest.raises(InvalidStatus) as refusal, server.connect(path, **options):
        pass
    return refusal.value.response.status_code


def farewell(socket):
    with pytest.raises(ConnectionClosed):
        for _ in range(100):
            socket.recv(PATIENCE)
    return socket.close_code, socket.close_reason


def form(audio):
    header = b'--cut\r\nContent-Disposition: form-data; name="file"\r\n\r\n'
    return header + audio + b"\r\n--cut--\r\n"


def test_all_but_the_page_and_health_need_the_token(server):
    assert refused(server, "/") == refused(server, "/?token=secre%C3%A9") == 401
    assert [server.ask(path)[0] for path in ("/", "/health")] == [200, 200]
    assert {server.ask(path)[0] for path in (UPLOAD, "/metrics", "/v1/models")} == {401}
    assert server.ask("/metrics", headers={"Authorization": "Bearer wrong"})[0] == 401
    assert server.ask("/metrics", headers=BEARER)[0] == 200


def test_the_token_may_be_in_a_calls_path(server):
    assert refused(server, "/token=wrong") == 401
    with server.connect("/asr/token=secret/sample_rate=16000") as socket:
        assert texts(exchange(socket, call(rate=16000), 32000)) == [WORDS]


def test_without_named_grammars_any_path_serves_and_words_are_logged_if_asked(server):
    with server.connect("/asr/en", additional_headers=BEARER) as socket:
        assert texts(exchange(socket, call())) == [WORDS]
    assert WORDS in server.log.read_text()


def test_only_our_page_and_allowed_ones_may_call(server):
    for origin in (server.url, FRIEND):
        with server.connect(TOKEN, origin=origin) as socket:
            assert exchange(socket, bytes(320)) == [{"partial": ""}]
    for origin in ("https://other.example", "null", "http://127.0.0.1:1", "http://["):
        assert refused(server, origin=origin) == 403
        assert server.ask(UPLOAD, b"", {**FORM, "Origin": origin})[0] == 403
    rebound = {**BEARER, "Host": "other.example", "Origin": "http://other.example"}
    assert server.ask("/v1/models", headers=rebound)[0] == 403
    status, headers, _ = server.ask(UPLOAD, headers={"Origin": FRIEND}, method="OPTIONS")
    assert (status, headers["Access-Control-Allow-Origin"]) == (200, FRIEND)


def test_a_call_too_many_is_refused_and_the_others_go_on(server):
    with ExitStack() as stack:
        calls = [stack.enter_context(server.connect(TOKEN)) for _ in range(3)]
        assert refused(server) == 503
        assert texts(exchange(calls[0], call(), 32000)) == [WORDS]
    assert server.metric("ivadapt_refusals_total", "/metrics?token=secret", reason="busy") >= 1


def test_the_size_of_a_message_and_of_a_phrase_list(server):
    with server.connect(TOKEN) as socket:
        exchange(socket, bytes(104_857), 1 << 20)
        socket.send(bytes(104_859))
        assert farewell(socket)[0] == 1009
    with server.connect(TOKEN, {"phrase_list": [WORDS, "in", "[unk]"]}) as socket:
        assert texts(exchange(socket, call(), 32000)) == [WORDS]
    for phrases, complaint in (
        (["in"] * 3, "the limit is 2"),
        (["in " * 99], "200 characters"),
        (["in " * 30], "20"),
    ):
        with server.connect(TOKEN, {"phrase_list": phrases}) as socket:
            code, reason = farewell(socket)
        assert code == 1009 and complaint in reason


def test_the_length_of_a_call(server):
    with server.connect(TOKEN) as socket:
        assert texts(exchange(socket, np.zeros(30 * RATE, "<i2"), 64000)) == []
        socket.send(bytes(2))
        assert farewell(socket) == (1009, "a call may last 30 s; connect again")


def test_the_size_and_length_of_an_upload(server):
    soundfile.write(file := io.BytesIO(), np.zeros(600 * RATE), RATE, format="FLAC")
    for body, complaint in (
        (form(bytes(120_000)), "0.1 MB"),
        (iter([form(bytes(120_000))]), "0.1 MB"),
        (form(file.getvalue()), "limit of 3 s"),
    ):
        status, _, text = server.ask(UPLOAD, body, FORM)
        assert status == 413 and complaint in json.loads(text)["error"]["message"]


def test_clients_that_fall_silent_are_let_go_but_for_calls_on_hold_and_proxies(server):
    head = "".join(f"{name}: {value}\r\n" for name, value in FORM.items())
    stalled = f"POST {UPLOAD} HTTP/1.1\r\nHost: x\r\n{head}Content-Length: 99\r\n\r\n--cut"
    with ExitStack() as stack:
        address = "127.0.0.1", server.port
        raw = [stack.enter_context(sockets.create_connection(address, PATIENCE)) for _ in range(3)]
        raw[1].sendall(b"GET / HT")
        raw[2].sendall(stalled.encode())
        eventually(lambda: server.metric("ivadapt_open_sessions", "/metrics?token=secret"))
        assert server.ask(UPLOAD, form(b""), FORM)[0] == 503
        held = stack.enter_context(speech_channel(server, TOKEN))
        held_by_vosk = stack.enter_context(server.connect(TOKEN, subprotocols=["ws"]))
        proxy = stack.enter_context(closing(http.client.HTTPConnection(*address, timeout=PATIENCE)))
        assert proxy.request("GET", "/health") or proxy.getresponse().read()
        socket = stack.enter_context(server.connect(TOKEN))
        exchange(socket, call(pause=0), 32000)
        assert reply(socket)["text"] == WORDS
        assert farewell(socket) == (1008, "nothing came for 3 s; connect again")
        assert [connection.recv(12) for connection in raw] == [b"", b"", b"HTTP/1.1 408"]
        assert held.hear(call()) == texts(exchange(held_by_vosk, call(), 32000)) == [WORDS]
        assert proxy.request("GET", "/health") or proxy.getresponse().status == 200


def test_clients_that_vanish_or_speak_nonsense_cost_nothing(server):
    with server.connect(TOKEN) as socket:
        socket.send(call(pause=0).tobytes())
        socket.socket.shutdown(sockets.SHUT_RDWR)
    with sockets.create_connection(("127.0.0.1", server.port), PATIENCE) as raw:
        raw.sendall(b"\x16\x03\x01 not HTTP\r\n\r\n")
        assert b"400" in raw.recv(100)
    with server.connect(TOKEN) as socket:
        assert texts(exchange(socket, call(), 32000)) == [WORDS]
