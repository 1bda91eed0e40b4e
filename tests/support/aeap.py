"""An imitation of Asterisk's side of AEAP, which runs faster than real time."""

import json
import uuid
from contextlib import contextmanager

from support.calls import pieces
from support.serving import reply


class Channel:
    def __init__(self, socket):
        self.socket, self.results = socket, []

    def request(self, name, **fields):
        """The response. Results that come first are acknowledged, and kept best first."""
        identity = str(uuid.uuid4())
        self.socket.send(json.dumps({"request": name, "id": identity, **fields}))
        while "request" in (message := reply(self.socket)):
            self.results.append(message["params"]["results"][::-1])
            self.socket.send(json.dumps({"response": "set", "id": message["id"]}))
        assert (message["response"], message["id"]) == (name, identity)
        return message

    def set(self, **params):
        """The first error, or None."""
        responses = [self.request("set", params={key: text}) for key, text in params.items()]
        return next((each["error_msg"] for each in responses if "error_msg" in each), None)

    def get(self, name):
        return self.request("get", params=[name])["params"][name]

    def hear(self, audio, frame_bytes=320):
        """Send audio, and give the best text of each result that has come since the last call."""
        for frame in pieces(bytes(audio), frame_bytes):
            self.socket.send(frame)
        self.get("error")  # it is answered after the audio
        self.heard, self.results = self.results, []
        return [results[0]["text"] for results in self.heard]


@contextmanager
def speech_channel(server, path="/", codec="slin", **params):
    with server.connect(path, subprotocols=["speech_to_text"]) as socket:
        assert socket.subprotocol == "speech_to_text"
        channel = Channel(socket)
        response = channel.request(
            "setup", version="0.1.0", codecs=[{"name": codec}], params=params
        )
        assert response.get("codecs") == [{"name": codec}], response
        yield channel
