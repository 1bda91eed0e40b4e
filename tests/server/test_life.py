"""Starting, a process that dies, and stopping."""

import socket as sockets
import subprocess
import sys

import psutil
import pytest
from websockets import ConnectionClosed

from support.calls import MODEL, WORDS, call, pieces
from support.serving import PATIENCE, eventually, exchange, reply, serving, texts

COUNT_KERNELS = """
import gc, numba
from ivadapt.server.options import Deployment
from ivadapt.server.sessions import Call, Service
from ivadapt.server.settings import SettingsReader
from support.calls import MODEL, call

def compiled():
    kernels = [one for one in gc.get_objects() if type(one) is numba.core.registry.CPUDispatcher]
    return {(one.__name__, str(types)) for one in kernels for types in one.signatures}

service = Service(Deployment(MODEL))
reader = SettingsReader(service.deployment, service.recognizer.systems)
service.warm_up()
before = compiled()
configs = [{"model": system} for system in reader.systems]
for config in [*configs, {"phrase_list": ["luton", "caps", "[unk]"], "max_alternatives": 3}]:
    session = Call(service)
    session.configure(reader.changed(reader.defaults, config))
    assert session.accept(call().tobytes()).finals + session.finish().finals
assert before and compiled() == before, compiled() - before
"""


def test_no_kernel_is_left_to_compile_once_it_is_ready():
    script = f"import sys; sys.path[:] = {sys.path!r}\n{COUNT_KERNELS}"
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_health_and_metrics(server):
    assert server.ask("/health")[::2] == (200, '{"status": "ok", "workers": 1}')
    names = "audio_seconds_total", "finals_total", "final_latency_seconds_count", "sessions_total"
    before = [server.metric(f"ivadapt_{name}") for name in names]
    with server.connect() as socket:
        exchange(socket, call(2))
        assert server.metric("ivadapt_open_sessions", kind="call") == 1
    gains = [
        server.metric(f"ivadapt_{name}") - was for name, was in zip(names, before, strict=True)
    ]
    assert gains == pytest.approx([len(call(2)) / 8000, 2, 2, 1])


def test_a_dead_process_is_replaced_and_sigterm_finishes_what_is_open(tmp_path):
    with serving(tmp_path) as server:
        children = psutil.Process(server.process.pid).children()
        with server.connect() as socket:
            exchange(socket, bytes(320))
            max(children, key=lambda child: child.memory_info().rss).kill()
            socket.send(bytes(320))
            assert "process stopped" in reply(socket)["error"]
        eventually(lambda: server.metric("ivadapt_worker_restarts_total") == 1)
        eventually(lambda: server.ask("/health")[0] == 200)

        children = psutil.Process(server.process.pid).children()
        with server.connect() as quiet, server.connect() as paused, server.connect() as speaking:
            exchange(paused, call(pause=0))
            frames = pieces(call().tobytes(), 3200)
            exchange(speaking, b"".join(frames[: len(frames) // 2]))
            server.process.terminate()
            eventually(lambda: "stopping" in server.log.read_text())
            speaking.send(b"".join(frames[len(frames) // 2 :]))
            assert texts([reply(paused), reply(speaking)]) == [WORDS, WORDS]
            for socket in (quiet, paused, speaking):
                with pytest.raises(ConnectionClosed):
                    socket.recv(PATIENCE)
                assert socket.close_code == 1001
        assert server.process.wait(PATIENCE) == 0
    assert "Traceback" not in server.log.read_text()
    eventually(lambda: not any(c.is_running() and c.status() != "zombie" for c in children))


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--grammar=a.txt", "--grammar=b.txt"], "give each its own NAME="),
        (["--allow-origin=*"], "https://example.org"),
        (["--token="], "not empty"),
    ],
)
def test_mistaken_flags(cli, flags, complaint):
    result = cli("serve", "--model", MODEL, *flags)
    assert result.exit_code == 2 and complaint in result.stderr


def test_a_taken_port_and_a_missing_model_get_one_message(cli, tmp_path):
    with sockets.create_server(("127.0.0.1", 0)) as taken:
        result = cli("serve", "--model", MODEL, "--port", taken.getsockname()[1])
    assert result.exit_code == 1 and "choose another --host or --port" in result.stderr
    result = cli("serve", "--model", tmp_path / "none", "--port=0")
    assert result.exit_code == 1 and "none: no such folder" in result.stderr


def test_a_plain_install_names_the_extra(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "aiohttp", None)
    monkeypatch.delitem(sys.modules, "ivadapt.server.run", raising=False)
    assert ".[serve]" in cli("serve", "--model", MODEL).stderr
