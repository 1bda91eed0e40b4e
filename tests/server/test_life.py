"""Starting, a process that dies, and stopping."""

import os
import signal
import socket as sockets
import subprocess
import sys
import time
from contextlib import ExitStack

import psutil
import pytest
from websockets import ConnectionClosed, InvalidStatus

from support.aeap import speech_channel
from support.calls import MODEL, WORDS, call
from support.serving import PATIENCE, eventually, exchange, reply, serving, texts

COUNT_KERNELS = """
import gc, numba, tempfile
from ivadapt.server.options import Deployment, StorageOptions
from ivadapt.server.service import Service
from ivadapt.server.sessions import CallSession
from ivadapt.server.settings import SettingsReader
from support.aeap import speech_channel
from support.calls import MODEL, call

def compiled():
    kernels = [k for k in gc.get_objects() if type(k) is numba.core.registry.CPUDispatcher]
    return {(kernel.__name__, str(types)) for kernel in kernels for types in kernel.signatures}

folder = tempfile.TemporaryDirectory()
service = Service(Deployment(MODEL, storage=StorageOptions(profiles=folder.name)))
reader = SettingsReader(service.deployment, service.warm_up().systems)
lists = {"phrase_list": ["luton", "caps", "[unk]"], "max_alternatives": 3}
for config in [{}, {}, lists, {"model": "cluster"}]:
    session, settings = CallSession(service), reader.changed(reader.defaults, config)
    session.use_profile("a caller")
    before = compiled()
    if "model" in config:
        assert not session.configure(settings, may_load=False), "it was loaded at the start"
    session.configure(settings, may_load=True)
    before = compiled() if "model" in config else before
    assert [*session.accept(None, call().tobytes(), b"").answers, *session.finish().answers]
    session.save_profile()
    assert before and compiled() == before, compiled() - before
"""


def test_only_the_default_system_is_loaded_and_no_kernel_compiles_in_a_call():
    script = f"import sys; sys.path[:] = {sys.path!r}\n{COUNT_KERNELS}"
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_health_and_metrics(server):
    assert server.ask("/health")[::2] == (200, '{"status": "ok", "workers": 1}')
    text = server.ask("/metrics")[2]
    for series in ('refusals_total{reason="stopping"}', 'reloads_total{outcome="failed"}'):
        assert f"ivadapt_{series} 0.0" in text
    names = "audio_seconds_total", "finals_total", "final_latency_seconds_count", "sessions_total"
    before = [server.metric(f"ivadapt_{name}") for name in names]
    with server.connect() as socket:
        exchange(socket, call(2))
        assert server.metric("ivadapt_open_sessions", kind="call") == 1
    gains = [
        server.metric(f"ivadapt_{name}") - was for name, was in zip(names, before, strict=True)
    ]
    assert gains == pytest.approx([len(call(2)) / 8000, 2, 2, 1])


def workers(server):
    """The server's children, but for the first, which is the resource tracker."""
    return sorted(psutil.Process(server.process.pid).children(), key=psutil.Process.create_time)[1:]


def first_tag(server):
    with server.connect("/towns") as socket:
        return exchange(socket, call(), 1 << 20)[0]["tags"][0]


def test_a_reload_under_twenty_calls_a_dead_and_a_hung_process_and_sigterm(tmp_path):
    """One server lives through them all, since each start takes seconds."""
    (grammar := tmp_path / "towns.txt").write_text(f"{WORDS} {{old}}\n")
    flags = f"--grammar=towns={grammar}", "--adapt=si", "--hang-seconds=3", "--grace-seconds=4"
    with serving(tmp_path, *flags) as server:
        reload_keeps_every_call(server, grammar)
        for signal_number in (signal.SIGKILL, signal.SIGSTOP):
            process_is_replaced(server, signal_number)
        children = psutil.Process(server.process.pid).children()
        sigterm_lets_calls_go_on(server)
        assert server.process.wait(PATIENCE) == 0
    assert "Traceback" not in server.log.read_text()
    eventually(lambda: not any(c.is_running() and c.status() != "zombie" for c in children))


def reload_keeps_every_call(server, grammar):
    half = len(call()) // 2
    with ExitStack() as stack:
        calls = [stack.enter_context(server.connect("/towns?question_gap=0")) for _ in range(20)]
        for socket in calls:
            assert texts(exchange(socket, call()[:half], 1 << 20)) == []
        for text, outcome, tag in (("水", "failed", "old"), (f"{WORDS} {{new}}", "done", "new")):
            grammar.write_text(text)
            server.process.send_signal(signal.SIGHUP)
            eventually(lambda: server.metric("ivadapt_reloads_total", outcome=outcome))  # noqa: B023
            assert first_tag(server) == tag
        finals = [exchange(socket, call()[half:], 1 << 20)[0] for socket in calls]
    assert [(final["text"], final["tags"]) for final in finals] == [(WORDS, ["old"])] * 20
    eventually(lambda: len(workers(server)) == 1)


def process_is_replaced(server, signal_number):
    restarts = server.metric("ivadapt_worker_restarts_total")
    with server.connect() as socket:
        exchange(socket, bytes(320))
        os.kill(workers(server)[0].pid, signal_number)
        socket.send(bytes(320))
        eventually(lambda: server.ask("/health")[0] == 503)
        assert "process stopped" in reply(socket)["error"]
    eventually(lambda: server.ask("/health")[0] == 200)
    assert server.metric("ivadapt_worker_restarts_total") > restarts
    assert first_tag(server) == "new"


def sigterm_lets_calls_go_on(server):
    with server.connect() as quiet, server.connect() as paused, speech_channel(server) as held:
        exchange(paused, call(pause=0), 1 << 20)
        server.process.terminate()
        eventually(lambda: "stopping" in server.log.read_text())
        time.sleep(0.3)
        assert texts([*exchange(quiet, call(), 1 << 20), reply(paused)]) == [WORDS, WORDS]
        for socket in (quiet, paused, held.socket):
            with pytest.raises(ConnectionClosed):
                socket.recv(PATIENCE)
            assert socket.close_code == 1001


def test_a_full_server_turns_calls_away_and_says_so(tmp_path):
    """It also forces a choice, and captures digits, since it is asked to."""
    flags = "--max-load=1e-6", "--no-reject", f"--capture={tmp_path}/kept", "--capture-digits"
    with serving(tmp_path, *flags) as server:
        with server.connect(config={"phrase_list": ["one two three"]}) as socket:
            assert texts(exchange(socket, call(pause=2.5))) == ["one two three"]
            with pytest.raises(InvalidStatus, match="503"), server.connect():
                pass
            status, _, body = server.ask("/health")
            assert status == 503 and "busy" in body and server.metric("ivadapt_capacity_calls") == 1
        eventually(lambda: server.ask("/health")[0] == 200)
    assert len(list(tmp_path.glob("kept/**/*.wav"))) == 1


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--grammar=a.txt", "--grammar=b.txt"], "give each its own NAME="),
        (["--allow-origin=*"], "https://example.org"),
        (["--token="], "not empty"),
        (["--grammar=pin=a.txt", "--private=pni"], "--private pni"),
        (["--reject", "--no-reject"], "not both"),
        (["--capture-digits"], "needs --capture"),
        (["--twilio-callback=example.org"], "https://"),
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
