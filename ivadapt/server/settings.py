"""What a client may choose, whether in a config message, a URL's query or a form."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ivadapt.server.options import MAX_RATE, MIN_RATE, Deployment, ServerOptions
from ivadapt.server.refusal import Reason, Refusal

MAX_ALTERNATIVES = 100
MAX_PHRASE_CHARACTERS = 200
_SWITCHES = ("words", "reject", "carry", "unadapted")


@dataclass(frozen=True)
class Settings:
    """`grammar` names one of the server's own, which a `phrase_list` overrides."""

    sample_rate: int
    adapt: str | None
    reject: bool
    carry: bool
    grammar: str = ""
    phrase_list: tuple[str, ...] = ()
    max_alternatives: int = 0
    words: bool = True
    unadapted: bool = False

    @classmethod
    def defaults(cls, options: ServerOptions) -> "Settings":
        return cls(options.sample_rate, options.adapt, options.reject, options.carry)


class SettingsReader:
    """Clients choose among the server's systems and grammars by name, and never give a path."""

    def __init__(self, deployment: Deployment, systems: Sequence[str]) -> None:
        self.defaults = Settings.defaults(deployment.options)
        self.systems = systems
        self.grammars = [name for name in deployment.grammars if name]
        self._max_phrases = deployment.limits.max_phrases

    def from_text(self, fields: Mapping[str, str]) -> Settings:
        """From a query or a form, in which all but the names are spelled as in JSON."""
        values: dict[str, Any] = dict(fields)
        for key in values.keys() & {"sample_rate", "max_alternatives", "phrase_list", *_SWITCHES}:
            text = fields[key].lower() if key in _SWITCHES else fields[key]
            values[key] = parse_json(text, key)
        return self.changed(self.defaults, values)

    def changed(self, settings: Settings, given: Mapping[str, Any]) -> Settings:
        """Unknown keys are passed over, as Vosk does, and so is a `model` that names no system."""
        given = {key: value for key, value in given.items() if value is not None}
        changes: dict[str, Any] = {key: _switch(given, key) for key in _SWITCHES if key in given}
        for key, lowest, highest in (
            ("sample_rate", MIN_RATE, MAX_RATE),
            ("max_alternatives", 0, MAX_ALTERNATIVES),
        ):
            if key in given:
                changes[key] = _number(given, key, lowest, highest)
        if given.get("model") in self.systems:
            changes["adapt"] = given["model"]
        elif "model" in given:
            changes["adapt"] = self.defaults.adapt
        if "grammar" in given:
            changes |= {"grammar": self._grammar(given["grammar"]), "phrase_list": ()}
        if "phrase_list" in given:
            changes["phrase_list"] = self._phrases(given["phrase_list"])
        return replace(settings, **changes)

    def _grammar(self, name: Any) -> str:
        if name not in ("", *self.grammars):
            known = ", ".join(self.grammars) or "none; start it with --grammar NAME=FILE"
            message = f"there is no grammar {name!r:.60}; the server has {known}"
            raise Refusal(message, Reason.UNKNOWN, "grammar")
        return str(name)

    def _phrases(self, phrases: Any) -> tuple[str, ...]:
        if not isinstance(phrases, list) or not all(isinstance(one, str) for one in phrases):
            raise Refusal("phrase_list must be an array of strings", param="phrase_list")
        if len(phrases) > self._max_phrases:
            excess = f"{len(phrases)} phrases, and the limit is {self._max_phrases}"
        elif any(len(phrase) > MAX_PHRASE_CHARACTERS for phrase in phrases):
            excess = f"a phrase of over {MAX_PHRASE_CHARACTERS} characters"
        else:
            return tuple(filter(str.strip, phrases))
        message = f"phrase_list has {excess}; give it to the server as a --grammar"
        raise Refusal(message, Reason.TOO_LARGE, "phrase_list")


def parse_json(text: str, name: str) -> Any:
    try:
        value = json.loads(text)
        json.dumps(value, ensure_ascii=False).encode()  # an escape may spell half a character
    except (ValueError, RecursionError):
        raise Refusal(f"{name} is not valid JSON", param=name) from None
    return value


def _switch(given: Mapping[str, Any], key: str) -> bool:
    if not isinstance(given[key], int | float):
        raise Refusal(f"{key} must be true or false", param=key)
    return bool(given[key])


def _number(given: Mapping[str, Any], key: str, lowest: int, highest: int) -> int:
    if not isinstance(given[key], int | float) or not lowest <= given[key] <= highest:
        raise Refusal(f"{key} must be a number from {lowest} to {highest}", param=key)
    return round(float(given[key]))
