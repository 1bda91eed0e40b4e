"""What a client may choose. The names are the same in every protocol."""

import dataclasses
import difflib
import json
import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any
from urllib.parse import unquote

from ivadapt.live.encodings import ENCODINGS
from ivadapt.live.endpoint import EndpointOptions
from ivadapt.server.options import MAX_RATE, MIN_RATE, Deployment
from ivadapt.server.refusal import Reason, Refusal

BUILTIN = "builtin:"
UNKNOWN_WORD = "[unk]"
MAX_ALTERNATIVES = 100
MAX_CHARACTERS = 200  # of a phrase or a name
TIMERS = ("no_input", "end_silence", "incomplete_silence", "max_utterance", "key_timeout")

_SWITCHES = ("words", "carry", "unadapted", "partials", "private")
_TRUTH = {"true": True, "1": True, "false": False, "0": False}
_DIALPLAN_TRUTH = {"yes": "true", "on": "true", "no": "false", "off": "false"}
_BUILTIN_KEYS = ("length", "minlength", "maxlength")
# These look like ours, but are Vosk's, OpenAI's or Twilio's.
_FOREIGN_KEYS = ("partial_words", "keywords", "prompt", "mode", "called")
_NEAR = 0.8
_SAMPLE_BYTES = {"s16le": 2, "f32le": 4}


@dataclass(frozen=True)
class Settings:
    """`grammar` names one of the server's own or a built-in one; a `phrase_list` overrides it."""

    sample_rate: int
    adapt: str | None
    reject: bool | float | None
    carry: bool
    endpoint: EndpointOptions
    encoding: str = "s16le"
    grammar: str = ""
    phrase_list: tuple[str, ...] = ()
    max_alternatives: int = 0
    words: bool = True
    unadapted: bool = False
    partials: bool = True
    private: bool = False
    caller: str = field(default="", repr=False)
    call_id: str = ""
    prompt_seconds: float | None = None
    question_gap: float | None = None

    @property
    def bytes_a_second(self) -> int:
        return self.sample_rate * _SAMPLE_BYTES.get(self.encoding, 1)

    @classmethod
    def defaults(cls, deployment: Deployment) -> "Settings":
        options, endpoint = deployment.options, deployment.endpoint
        return cls(options.sample_rate, options.adapt, deployment.reject, options.carry, endpoint)


class SettingsReader:
    """Clients choose among the server's systems and grammars by name, and never give a path."""

    def __init__(self, deployment: Deployment, systems: Iterable[str]) -> None:
        self.defaults = Settings.defaults(deployment)
        self.systems = list(systems)
        self.grammars = [name for name in deployment.grammars if name]
        self._max_phrases = deployment.limits.max_phrases
        self._readers: dict[str, Callable[[str, Any], Any]] = {
            "grammar": self._grammar,
            "phrase_list": self._phrases,
            "sample_rate": partial(_whole_number, MIN_RATE, MAX_RATE),
            "max_alternatives": partial(_whole_number, 0, MAX_ALTERNATIVES),
            "prompt_seconds": partial(_number, 0, 3600),
            "question_gap": partial(_number, 0, 3600),
            "encoding": _encoding,
            "reject": _rejection,
            "caller": _name,
            "call_id": _name,
            **dict.fromkeys(_SWITCHES, read_switch),
            **dict.fromkeys(TIMERS, _timer),
        }

    def from_url(self, path: str, query: Iterable[tuple[str, str]]) -> Settings:
        """A call's settings, from its raw path, `/GRAMMAR/KEY=VALUE`, and from its query."""
        name, fields = split_path(path)
        fields += query
        if name.startswith(BUILTIN):
            given = ";".join(f"{key}={value}" for key, value in fields if key in _BUILTIN_KEYS)
            name += f"{';' if '?' in name else '?'}{given}" if given else ""
        elif not self.grammars:
            name = ""  # Vosk ignores the path, so a client's old one must do no harm
        return self.from_text([("grammar", name), *fields])

    def from_text(
        self, fields: Iterable[tuple[str, str]], settings: Settings | None = None
    ) -> Settings:
        """`settings`, or the defaults, changed by the strings of a URL, a form or a dialplan."""
        given: dict[str, Any] = {}
        phrases = []
        for key, text in fields:
            if key == "phrase_list[]":
                phrases.append(text)
            elif key == "phrase_list" and text:
                given[key] = parse_json(text, key)
            elif key in (*_SWITCHES, "reject"):
                given[key] = _DIALPLAN_TRUTH.get(text.lower(), text)
            else:
                given[key] = text
        if phrases:
            given["phrase_list"] = phrases
        return self.changed(settings or self.defaults, given)

    def changed(self, settings: Settings, given: Mapping[str, Any]) -> Settings:
        """`settings` with the `given` values. An empty string brings back the server's default.

        Unknown keys are passed over, as Vosk does, unless they look like a slip for one of ours.
        """
        given = {key: value for key, value in given.items() if value is not None}
        for key in given.keys() - self._readers.keys() - {"model"}:
            self._check_is_no_slip(key)
        changes = self._model(given["model"]) if "model" in given else {}
        for key in [key for key in given if key in self._readers]:
            if given[key] != "":
                changes[key] = self._readers[key](key, given[key])
            else:
                default = getattr(self.defaults.endpoint if key in TIMERS else self.defaults, key)
                changes.setdefault(key, default)
        if "grammar" in changes:
            changes.setdefault("phrase_list", ())
        timers = {key: changes.pop(key) for key in TIMERS if key in changes}
        return replace(settings, endpoint=replace(settings.endpoint, **timers), **changes)

    def _check_is_no_slip(self, key: str) -> None:
        known = [] if key.lower() in _FOREIGN_KEYS else [*self._readers, "model"]
        for meant in difflib.get_close_matches(key[:MAX_CHARACTERS].lower(), known, 1, _NEAR):
            raise Refusal(f"there is no setting {key!r:.40}; did you mean {meant}?", param=meant)

    def _model(self, name: Any) -> dict[str, Any]:
        """Many of OpenAI's clients can send nothing else, so it may name a system or a grammar."""
        if name in self.systems:
            return {"adapt": name}
        if name in self.grammars or str(name).startswith(BUILTIN):
            return {"grammar": self._grammar("model", name)}
        return {"adapt": self.defaults.adapt}

    def _grammar(self, key: str, name: Any) -> str:
        if isinstance(name, str) and (name in self.grammars or name.startswith(BUILTIN)):
            return _name(key, name)
        known = ", ".join(self.grammars) or "none; start it with --grammar NAME=FILE"
        message = f"there is no grammar {name!r:.60}; the server has {known}"
        raise Refusal(message, Reason.UNKNOWN, key)

    def _phrases(self, key: str, phrases: Any) -> tuple[str, ...]:
        if not isinstance(phrases, list) or not all(isinstance(item, str) for item in phrases):
            raise Refusal(f"{key} must be an array of strings", param=key)
        count = len(phrases) - (UNKNOWN_WORD in phrases and self._max_phrases > 0)
        if count > self._max_phrases:
            excess = f"{count} phrases, and the limit is {self._max_phrases}"
        elif any(len(phrase) > MAX_CHARACTERS for phrase in phrases):
            excess = f"a phrase of over {MAX_CHARACTERS} characters"
        else:
            return tuple(filter(str.strip, phrases))
        message = f"{key} has {excess}; give it to the server as a --grammar"
        raise Refusal(message, Reason.TOO_LARGE, key)


def split_path(path: str) -> tuple[str, list[tuple[str, str]]]:
    """The name and the `KEY=VALUE` parts of a raw path. FreeSWITCH and Twilio drop a query."""
    names, fields = [], []
    for part in filter(None, path.replace("&", "/").split("/")):
        key, equals, value = map(unquote, part.partition("="))
        if equals and not key.startswith(BUILTIN):
            fields.append((key, value))
        else:
            names.append(unquote(part))
    return "/".join(names), fields


def parse_json(text: str, name: str) -> Any:
    try:
        value = json.loads(text)
        if "\\u" in text:
            json.dumps(value, ensure_ascii=False).encode()  # an escape may spell half a character
    except (ValueError, RecursionError):
        raise Refusal(f"{name} is not valid JSON", param=name) from None
    return value


def read_switch(key: str, value: Any) -> bool:
    if isinstance(value, str):
        value = _TRUTH.get(value.lower())
    if not isinstance(value, int | float):
        raise Refusal(f"{key} must be true or false", param=key)
    return bool(value)


def _rejection(key: str, value: Any) -> bool | float:
    with suppress(Refusal):
        if 0 < (threshold := _number(0, 1, key, value)) < 1:
            return threshold
    return read_switch(key, value)


def _number(lowest: float, highest: float, key: str, value: Any) -> float:
    with suppress(TypeError, ValueError, OverflowError):
        if lowest <= (number := float(value)) <= highest and math.isfinite(number):
            return number
    raise Refusal(f"{key} must be a number from {lowest:g} to {highest:g}", param=key)


def _whole_number(lowest: int, highest: int, key: str, value: Any) -> int:
    return round(_number(lowest, highest, key, value))


def _timer(key: str, value: Any) -> float | None:
    if key == "no_input" and value in (0, "0"):
        return None
    [limits] = [item.metadata for item in dataclasses.fields(EndpointOptions) if item.name == key]
    return _number(limits["minimum"] or 0.1, limits["maximum"] or 3600, key, value)


def _encoding(key: str, value: Any) -> str:
    if value not in ENCODINGS:
        raise Refusal(f"{key} is {value!r:.40}; use one of {', '.join(ENCODINGS)}", param=key)
    return str(value)


def _name(key: str, value: Any) -> str:
    if type(value) not in (str, int) or len(str(value)) > MAX_CHARACTERS:
        raise Refusal(f"{key} must be a string of up to {MAX_CHARACTERS} characters", param=key)
    return str(value)
