"""`ivadapt serve` as a process of its own, on a free port of the loopback address."""

import json
import queue
import re
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

from prometheus_client.parser import text_string_to_metric_families
from websockets.sync.client import connect

from support.calls import MODEL, pieces

PATIENCE = 60
EOF_MESSAGE = '{"eof" : 1}'
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def eventually(condition, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never came about"
        time.sleep(0.05)
    return found


class Server:
    def __init__(self, process, log):
        self.process, self.log = process, log
        pattern = r"ready at http://127.0.0.1:(\d+)"
        eventually(lambda: process.poll() is not None or "ready at" in log.read_text(), 900)
        ready = re.search(pattern, log.read_text())
        assert ready, log.read_text()
        self.port = int(ready[1])
        self.url = f"http://127.0.0.1:{self.port}"

    @contextmanager
    def connect(self, path="/", config=None, **options):
        url = f"ws://127.0.0.1:{self.port}{path}"
        with connect(url, proxy=None, open_timeout=PATIENCE, **options) as socket:
            if config is not None:
                socket.send(json.dumps({"config": config}))
            yield socket

    def ask(self, path, data=None, headers=(), method=None):
        """The status, the headers and the body."""
        request = urllib.request.Request(self.url + path, data, dict(headers), method=method)
        try:
            response = _DIRECT.open(request, timeout=PATIENCE)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            return response.status, response.headers, response.read().decode()

    def metric(self, name, path="/metrics", **labels):
        families = text_string_to_metric_families(self.ask(path)[2])
        samples = [sample for family in families for sample in family.samples]
        return sum(
            s.value for s in samples if s.name == name and labels.items() <= s.labels.items()
        )


@contextmanager
def serving(folder, *flags, model=MODEL, **popen):
    command = [sys.executable, "-m", "ivadapt", "serve", "--model", model, "--port=0", "--nj=1"]
    command.append("--max-load=0")  # no test may depend on how busy the machine is
    with (log := folder / "serve.log").open("w") as file:
        process = subprocess.Popen([*command, *flags], stderr=file, **popen)
    try:
        yield Server(process, log)
    finally:
        process.terminate()
        try:
            process.wait(PATIENCE)
        finally:
            process.kill()


@contextmanager
def application():
    """The owner's own web server. It keeps each body in `posts`, and gives `replies` in turn."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            status, reply = owner.replies.pop(0) if owner.replies else (200, {})
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.send_header("Location", "/elsewhere")
            self.end_headers()
            self.wfile.write(json.dumps(reply).encode())
            owner.posts.put(body)

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as owner:
        owner.posts, owner.replies = queue.Queue(), []
        owner.url = f"http://127.0.0.1:{owner.server_port}/answers"
        threading.Thread(target=owner.serve_forever, daemon=True).start()
        yield owner
        owner.shutdown()


def reply(socket):
    return json.loads(socket.recv(PATIENCE))


def exchange(socket, samples, size=3200):
    """Send audio as Vosk's Python sample does, and wait for the reply to each frame."""
    return [socket.send(piece) or reply(socket) for piece in pieces(bytes(samples), size)]


def texts(replies):
    return [one["text"] for one in replies if "text" in one]


def upload(server, audio, query="", file_name="a.wav", **fields):
    """The status and the JSON body. A list is sent as a field for each item."""
    pairs = [(k, item) for k, v in fields.items() for item in (v if isinstance(v, list) else [v])]
    parts = [(f'name="{key}"', str(value).encode()) for key, value in pairs]
    parts.append((f'name="file"; filename="{file_name}"', audio))
    head = "--cut\r\nContent-Disposition: form-data; {}\r\n\r\n"
    body = b"".join(head.format(names).encode() + value + b"\r\n" for names, value in parts)
    form = {"Content-Type": "multipart/form-data; boundary=cut"}
    status, _, text = server.ask(f"/v1/audio/transcriptions{query}", body + b"--cut--\r\n", form)
    return status, json.loads(text)
