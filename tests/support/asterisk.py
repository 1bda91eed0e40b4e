"""Real Asterisk on loopback, with the example's files, and a caller who says what it is told.

ASTERISK_DIR names a folder that holds the program, `asterisk`, with its `modules` and `data`.
"""

import os
import re
import subprocess
from contextlib import contextmanager
from pathlib import Path

import soundfile

from support.calls import RATE
from support.programs import give_up
from support.serving import PATIENCE, eventually
from support.voices import hiss

EXAMPLE = Path(__file__).parents[2] / "examples/asterisk"
MODULES = """res_timing_timerfd res_sorcery_config res_http_websocket res_speech res_aeap
    res_speech_aeap app_speech_utils pbx_config res_clioriginate app_playback app_stack app_exec
    app_verbose app_senddtmf format_wav codec_resample func_callerid"""
PROMPTS = ("menu", "balance", "payment", "pin", "no-input", "no-match")
# The line hisses until the test names a file to play or keys to press.
CALLER = """
[caller]
exten => s,1,Playback(hiss)
 same => n,GotoIf($["${ACT}" = "${DONE}"]?1)
 same => n,Set(DONE=${ACT})
 same => n,ExecIf($["${DONE:0:4}" = "keys"]?SendDTMF(${DONE:4},100):Playback(${DONE}))
 same => n,Goto(1)
"""


class Asterisk:
    def __init__(self, folder, command):
        self._folder, self._command = folder, command
        self._read = self._acts = 0

    def run(self, line):
        subprocess.run([*self._command, "-rx", line], check=True, capture_output=True)

    def wait_for(self, text):
        """The log up to its next line that has this text."""
        try:
            end = eventually(lambda: self._log().find(text, self._read) + 1) + len(text)
        except AssertionError:
            raise AssertionError(f"no {text!r} in:\n{self._log()[self._read :][-4000:]}") from None
        passed, self._read = self._log()[self._read : end], end
        return passed

    def place_call(self):
        self.run("channel originate Local/s@ivadapt-example/n extension s@caller")

    def say(self, samples):
        self._acts += 1
        soundfile.write(self._folder / f"data/sounds/en/act{self._acts}.wav", samples, RATE)
        self.run(f"dialplan set global ACT act{self._acts}")

    def press(self, keys):
        self.run(f"dialplan set global ACT keys{keys}")

    def _log(self):
        return (self._folder / "console").read_text(errors="replace")


@contextmanager
def running_asterisk(folder, port):
    home = Path(os.environ.get("ASTERISK_DIR", "unset")).absolute()
    if not (home / "asterisk").is_file():
        give_up("ASTERISK_DIR does not name a folder with Asterisk in it")
    (sounds := folder / "data/sounds/en/ivadapt").mkdir(parents=True)
    (folder / "data/documentation").symlink_to(home / "data/documentation")
    for name in (*PROMPTS, "../hiss"):
        soundfile.write(sounds / f"{name}.wav", hiss(0.2), RATE)
    places = dict.fromkeys(["etc", "varlib", "db", "key", "spool", "run", "log"], folder)
    places |= {"mod": home / "modules", "data": folder / "data"}
    files = {
        "asterisk": "[directories]\n" + "".join(f"ast{k}dir={v}\n" for k, v in places.items()),
        "modules": "[modules]\nautoload=no\n" + "".join(f"load={m}.so\n" for m in MODULES.split()),
        "aeap": re.sub(r":2700\b", f":{port}", (EXAMPLE / "aeap.conf").read_text()),
        "extensions": (EXAMPLE / "extensions.conf").read_text() + CALLER,
    }
    for name, text in files.items():
        (folder / f"{name}.conf").write_text(text)
    command = [home / "asterisk", "-C", folder / "asterisk.conf"]
    with (folder / "console").open("w") as console:
        streams = {"stdin": subprocess.DEVNULL, "stdout": console, "stderr": console}
        process = subprocess.Popen([*command, "-f", "-n", "-vvv"], **streams)
    try:
        (asterisk := Asterisk(folder, command)).wait_for("Asterisk Ready")
        yield asterisk
    finally:
        process.kill()
        process.wait(PATIENCE)
