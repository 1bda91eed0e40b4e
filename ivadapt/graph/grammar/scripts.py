"""Running a grammar's scripts, in a process of their own that can be stopped whatever they do."""

import atexit
import importlib.util
import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ivadapt.errors import IvadaptError
from ivadapt.graph.grammar import limits
from ivadapt.graph.grammar.tree import Tag

_CHECKED_AT_ONCE = 1000

# SISR's variables. `$`, `$$` and `$name` are the older spellings.
_PRELUDE = """
var __tag = -1, __scopes = [];
function __begin() { __scopes.push(__scope("")); }
function __scope(text) {
  var scope = {out: {}, rules: {}, meta: {}, $$: undefined}, latest;
  scope.rules.latest = () => scope.$$;
  scope.meta.current = () => ({text: text});
  scope.meta.latest = () => latest;
  scope.__take = (name, value, words) => {
    scope.rules[name] = scope["$" + name] = scope.$$ = value;
    scope.meta[name] = latest = {text: words};
  };
  return Object.defineProperty(scope, "$", {get: () => scope.out, set: (v) => { scope.out = v; }});
}
function __use(name, text, run) {
  var scope = __scope(text);
  __scopes.push(scope);
  run.call(scope);
  __scopes.pop();
  __scopes.at(-1).__take(name, scope.out, text);
}
"""
_RESULT = """
JSON.stringify(__scopes[0].$$, (_, v) => typeof v == "string" ? v.toWellFormed() : v) ?? "null"
"""


class _Engine:
    """The process that runs scripts, one at a time. It starts when needed, and again if it ends."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None

    def ask(self, program: str) -> dict[str, Any]:
        """The `result`, or an `error` with the number of the `tag` that was running."""
        with self._lock:
            if self._process is None or self._process.poll() is not None:
                self._process = _start()
            requests, replies = self._process.stdin, self._process.stdout
            assert requests and replies
            line = b""
            try:
                with suppress(BrokenPipeError):
                    requests.write(json.dumps(program).encode() + b"\n")
                    requests.flush()
                    line = replies.readline()
            finally:
                if not line:
                    self.stop()
            return dict(json.loads(line)) if line else {"error": "InternalError: interrupted"}

    def stop(self) -> None:
        if process := self._process:
            self._process = None
            with suppress(BrokenPipeError), process:
                process.kill()


def _start() -> subprocess.Popen[bytes]:
    engine = Path(__file__).with_name("script_engine.py")
    bounds = limits.SCRIPT_SECONDS, limits.SCRIPT_BYTES, limits.VALUE_CHARACTERS
    return subprocess.Popen(
        [sys.executable, "-P", engine, *map(str, bounds)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        start_new_session=True,  # signals from the terminal are the caller's to handle
    )


_ENGINE = _Engine()
os.register_at_fork(after_in_child=_ENGINE.forget)
atexit.register(_ENGINE.stop)


def run_scripts(steps: Sequence[Tag | str], where: str) -> Any:
    """The value that some scripts leave, between strings of our own JavaScript."""
    lines = (
        step if isinstance(step, str) else f"__tag = {number};\n{step.text}\n;"
        for number, step in enumerate(steps)
    )
    return json.loads(_run("\n".join([_PRELUDE, *lines, _RESULT]), steps, where))


def check_scripts(tags: Iterable[Tag]) -> None:
    """Refuse a grammar whose scripts are not JavaScript, or cannot be run here. None is run."""
    scripts = [tag for tag in tags if tag.kind == "script"]
    for first in range(0, len(scripts), _CHECKED_AT_ONCE):
        batch = scripts[first : first + _CHECKED_AT_ONCE]
        texts = json.dumps([tag.text for tag in batch])
        program = f'var __tag; {texts}.forEach((text, n) => {{ __tag = n; Function(text); }}); ""'
        _run(program, batch, batch[0].where)


def _run(program: str, steps: Sequence[Tag | str], where: str) -> str:
    if importlib.util.find_spec("quickjs") is None:
        raise IvadaptError(
            f"{where}: the tag is a script, and no engine for scripts is installed; run "
            """'pip install ".[scripts]"' in ivadapt's folder"""
        )
    if "result" in (reply := _ENGINE.ask(program)):
        return str(reply["result"])
    tags = {number: step for number, step in enumerate(steps) if isinstance(step, Tag)}
    where = tag.where if (tag := tags.get(reply.get("tag", -1))) else where
    cause = {
        "InternalError: interrupted": f"was stopped after {limits.SCRIPT_SECONDS} s",
        "InternalError: out of memory": f"needs over {limits.SCRIPT_BYTES >> 20} MB",
    }.get(reply["error"], f"failed with {reply['error']}")
    raise IvadaptError(f"{where}: the script {cause}; correct that tag")
