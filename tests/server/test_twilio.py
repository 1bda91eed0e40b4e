"""Twilio's media streams, in the shape that its documentation gives, and the owner's callback."""

import base64
import json
from contextlib import contextmanager

import numpy as np
import pytest
from websockets import ConnectionClosed

from support.calls import pieces
from support.serving import PATIENCE, eventually
from support.voices import encoded, hiss, saying

IDS = {"streamSid": "MZ" + "0" * 32, "callSid": "CA" + "1" * 32}
CONNECTED = {"event": "connected", "protocol": "Call", "version": "1.0.0"}


class MediaStream:
    def __init__(self, socket):
        self.socket, self.count = socket, 0

    def send(self, event, **fields):
        self.count += 1
        common = {"sequenceNumber": str(self.count), "streamSid": IDS["streamSid"]}
        self.socket.send(json.dumps({"event": event, **common, event: fields}))

    def play(self, inbound, outbound=None):
        tracks = {"outbound": outbound, "inbound": inbound}
        frames = {k: pieces(encoded(v, "ULAW"), 160) for k, v in tracks.items() if v is not None}
        for n in range(len(frames["inbound"])):
            for track in frames:
                payload = base64.b64encode(frames[track][n]).decode()
                self.send(
                    "media", track=track, chunk=str(n + 1), timestamp=str(20 * n), payload=payload
                )


@contextmanager
def media_stream(server, path="/", **parameters):
    with server.connect(path) as socket:
        socket.send(json.dumps(CONNECTED))
        stream = MediaStream(socket)
        layout = {"encoding": "audio/x-mulaw", "sampleRate": 8000, "channels": 1}
        stream.send(
            "start", **IDS, tracks=["inbound"], mediaFormat=layout, customParameters=parameters
        )
        yield stream
        stream.send("stop", callSid=IDS["callSid"])
        with pytest.raises(ConnectionClosed):  # Twilio would take any message for a fault
            socket.recv(PATIENCE)
        assert socket.close_code == 1000


def posted(server):
    return [server.owner.posts.get() for _ in range(server.owner.posts.qsize())]


def test_the_owner_gets_each_answer_and_replies_with_the_next_question(telephone):
    telephone.owner.replies[:] = [(200, {"config": {"grammar": "builtin:digits?length=4"}})]
    with media_stream(telephone, grammar="menu", callback="http://127.0.0.1:1/") as stream:
        stream.play(saying("send money"))
        first = telephone.owner.posts.get(timeout=PATIENCE)
        eventually(
            lambda: stream.send("mark", name="x") or "next question" in telephone.log.read_text()
        )
        for key in "1234":
            stream.send("dtmf", track="inbound_track", digit=key)
    assert IDS.items() <= first.items()
    assert (first["text"], first["value"], first["grammar"]) == ("send money", "payment", "menu")
    [second] = posted(telephone)
    assert (second["text"], second["keys"], second["value"]) == ("", "1234", "1234")
    assert IDS["callSid"] in telephone.log.read_text()


def test_the_prompts_echo_is_ignored_and_silence_is_no_input(telephone):
    prompt = saying("send money")
    echo = (0.2 * np.roll(prompt, 800)).astype("<i2") + hiss(len(prompt) / 8000)
    with media_stream(telephone, "/menu/no_input=2") as stream:
        stream.play(echo, outbound=prompt)
        stream.play(hiss(3))
    assert [(post["text"], post.get("no_input")) for post in posted(telephone)] == [("", True)]
    with media_stream(telephone, "/menu") as stream:
        stream.play(echo)
    assert [post["text"] for post in posted(telephone)] == ["send money"]


def test_a_failed_callback_is_counted_and_no_redirect_is_followed(telephone):
    telephone.owner.replies[:] = [(307, {})]
    before = telephone.metric("ivadapt_lost_callbacks_total")
    with media_stream(telephone) as stream:
        stream.send("dtmf", digit="1")
        stream.send("dtmf", digit="2")
    assert [post["keys"] for post in posted(telephone)] == ["1", "2"]
    assert telephone.metric("ivadapt_lost_callbacks_total") == before + 1


@pytest.mark.parametrize(
    ("messages", "complaint"),
    [
        ([{"event": "media", "media": {"payload": ""}}], "before the start"),
        ([{"event": "start", "start": {"mediaFormat": {"sampleRate": 16000}}}], "mediaFormat"),
        (
            [{"event": "start", "start": {}}, {"event": "media", "media": {"payload": "?"}}],
            "base64",
        ),
    ],
)
def test_a_bad_message_ends_the_call_with_its_reason(telephone, messages, complaint):
    with telephone.connect() as socket, pytest.raises(ConnectionClosed):
        for message in [CONNECTED, *messages]:
            socket.send(json.dumps(message))
        socket.recv(PATIENCE)
    assert socket.close_code == 1008 and complaint in socket.close_reason
    posted(telephone)


def test_with_no_callback_the_call_is_refused(server):
    with server.connect() as socket, pytest.raises(ConnectionClosed):
        socket.send(json.dumps(CONNECTED))
        socket.recv(PATIENCE)
    assert "--twilio-callback" in socket.close_reason
