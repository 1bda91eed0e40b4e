"""Settings files, in YAML or Kaldi's .conf form, and the options that they fill."""

import dataclasses
import difflib
import math
import re
import typing
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import yaml

from ivadapt.errors import IvadaptError, check_version
from ivadapt.io import limits
from ivadapt.io.files.names import Name, check_is_no_command, describe
from ivadapt.io.files.outputs import write_text
from ivadapt.io.files.record import note_rewritten
from ivadapt.io.text import ODD_SPACE, read_text

T = TypeVar("T")

_BOOLEANS = {
    **dict.fromkeys(("true", "t", "1", "yes", "on"), True),
    **dict.fromkeys(("false", "f", "0", "no", "off"), False),
}
_TYPE_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")
_REAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_ODD_LAYOUT_SPACE = re.compile(rf"(?<!\w){ODD_SPACE.pattern}|{ODD_SPACE.pattern}(?!\w)")
_ASSIGNMENT = re.compile(r"(export\s+)?(?P<name>\w[\w-]*)=(?P<q>[\"']?)(?P<value>.*?)(?P=q)\s*;?")
_MERGE_TAG = "tag:yaml.org,2002:merge"


def _canonical(key: object) -> str:
    return str(key).strip().lower().replace("_", "-")


def _scalar(node: yaml.ScalarNode) -> Any:
    """YAML 1.2's reading, because 1.1 takes the phone list 1:2:3 for 3723, and 010 for 8."""
    text = node.value
    if node.style:
        return text
    if text in ("", "~", "null", "Null", "NULL"):
        return None
    if text in ("true", "True", "TRUE", "false", "False", "FALSE"):
        return text.lower() == "true"
    if _INTEGER.fullmatch(text):
        return int(text)
    if _REAL.fullmatch(text):
        return float(text)
    return {".inf": math.inf, "-.inf": -math.inf}.get(text, text)


class _YamlBuilder:
    """Builds plain values from YAML nodes, so that no tag can construct an object."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._values_left = limits.MAX_SETTINGS_VALUES

    def _error(self, node: yaml.Node, message: str) -> IvadaptError:
        return IvadaptError(f"{self._source}: line {node.start_mark.line + 1}: {message}")

    def build(self, node: yaml.Node) -> Any:
        self._values_left -= 1
        if self._values_left < 0:
            raise self._error(node, f"expands to over {limits.MAX_SETTINGS_VALUES} values")
        if not re.fullmatch(r"tag:yaml\.org,2002:[a-z]+", node.tag):
            raise self._error(node, f"the tag {node.tag} is not allowed; give a plain value")
        if isinstance(node, yaml.ScalarNode):
            return _scalar(node)
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item) for item in node.value]
        return self._mapping(node)

    def _mapping(self, node: yaml.Node) -> dict[str, Any]:
        inherited: dict[str, Any] = {}
        own: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for key_node, value_node in node.value:
            value = self.build(value_node)
            if key_node.tag == _MERGE_TAG:
                for base in value if isinstance(value, list) else [value]:
                    if not isinstance(base, dict):
                        raise self._error(key_node, "<< must refer to a section of settings")
                    inherited = base | inherited
                continue
            if not isinstance(key_node, yaml.ScalarNode):
                raise self._error(key_node, "a setting's name must be a plain word")
            key = _canonical(key_node.value)
            if key in own:
                raise self._error(key_node, f"{key} is also set on line {lines[key]}; remove one")
            own[key], lines[key] = value, key_node.start_mark.line + 1
        return inherited | own


def _parse_yaml(text: str, source: str) -> dict[str, Any]:
    try:
        root = yaml.compose(text, yaml.SafeLoader)
        settings = None if root is None else _YamlBuilder(source).build(root)
    except RecursionError:
        raise IvadaptError(f"{source}: is nested too deeply, or refers to itself") from None
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        hint = "indent with spaces, not tabs" if "\\t" in str(error.problem) else "check its layout"
        raise IvadaptError(f"{source}: {line}not valid YAML ({error.problem}); {hint}") from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        raise IvadaptError(f"{source}: not valid YAML ({str(error).splitlines()[0]})") from None
    if settings is not None and not isinstance(settings, dict):
        raise IvadaptError(f"{source}: expected lines of 'name: value' or of '--name=value'")
    return settings or {}


def _parse_conf(lines: list[str], source: str) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for number, line in enumerate(lines, 1):
        # A file that Kaldi's scripts source, such as decode.config, assigns shell variables.
        if assigned := _ASSIGNMENT.fullmatch(line):
            settings[_canonical(assigned["name"])] = assigned["value"]
            continue
        # Option files such as splice_opts hold several options on one line.
        for option in re.split(r"\s+(?=--)", line) if line else ():
            match = re.fullmatch(r"--([\w-]+)(?:\s*=(.*))?", option)
            if not match:
                raise IvadaptError(
                    f"{source}: line {number}: expected --name=value but found {option[:80]!r}"
                )
            settings[_canonical(match[1])] = True if match[2] is None else match[2].strip()
    return settings


def read_settings(name: Name) -> dict[str, Any]:
    """Read YAML or a Kaldi .conf, told apart by content. Keys are lower-case, with hyphens.

    The values of a .conf stay strings, which `build_options` converts.
    """
    source = describe(name)
    text = _ODD_LAYOUT_SPACE.sub(" ", read_text(name)).rstrip("\x1a")
    if len(text) > limits.MAX_SETTINGS_CHARACTERS:
        raise IvadaptError(f"{source}: is too large for a settings file; is it the right one?")
    bare_lines = [line.partition("#")[0].strip() for line in text.split("\n")]
    first = next(filter(None, bare_lines), "")
    if re.match(r"--\w|(export\s+)?[\w-]+=", first):
        return _parse_conf(bare_lines, source)
    return _parse_yaml(re.sub(r"(?m)(?<![ \t])[ \t]+$", "", text), source)


def suggestion(word: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or else all of them."""
    choices = sorted(known)
    close = difflib.get_close_matches(word, choices, n=1)
    return f"did you mean {close[0]}?" if close else f"choose from: {', '.join(choices)}"


def _convert(value: Any, kind: type) -> Any:
    """The value as `kind`, or None if it is not one."""
    if not isinstance(value, str | int | float):
        return None
    text = str(value).strip()
    if kind is bool:
        return _BOOLEANS.get(text.lower())
    if isinstance(value, bool):
        return None
    if kind is str:
        return str(value)
    if kind is int and _INTEGER.fullmatch(text):
        return int(text)
    if not _REAL.fullmatch(text) and text.lower().lstrip("+-") not in ("inf", "infinity"):
        return None
    number = float(text)
    if kind is int:
        return int(number) if number.is_integer() and abs(number) < 2**63 else None
    return number


def _limit_fault(value: Any, rules: Mapping[str, Any]) -> str | None:
    if rules.get("choices") and value not in rules["choices"]:
        return f"must be one of {', '.join(rules['choices'])}"
    if rules.get("minimum") is not None and value < rules["minimum"]:
        return f"must be at least {rules['minimum']}"
    if rules.get("maximum") is not None and value > rules["maximum"]:
        return f"must be at most {rules['maximum']}"
    if rules.get("above") is not None and value <= rules["above"]:
        return f"must be above {rules['above']}"
    return None


def _checked(value: Any, field: dataclasses.Field[Any], hint: Any, source: str) -> Any:
    kinds = typing.get_args(hint) or (hint,)
    if value is None and type(None) in kinds:
        return None
    kind = next(kind for kind in kinds if kind is not type(None))
    converted = _convert(value, kind)
    if isinstance(converted, str) and converted.lower() in field.metadata.get("choices", ()):
        converted = converted.lower()
    if converted is None:
        fault: str | None = f"must be {_TYPE_NAMES[kind]}"
    elif kind is float and math.isinf(converted) and converted != field.default:
        fault = "must be finite"
    else:
        fault = _limit_fault(converted, field.metadata)
    if fault:
        found = "empty" if value in (None, "") else repr(value)[:80]
        raise IvadaptError(f"{source}: {_canonical(field.name)} {fault}, but is {found}")
    return converted


def read_versioned(
    path: Path, kind: str, newest: int, layout: Mapping[str, type]
) -> dict[str, Any]:
    """Read one of our own settings files. `layout` gives the type of each key that it must have."""
    settings = read_settings(path)
    if isinstance(version := settings.get("version"), int):
        check_version(path, kind, version, newest)
    for key, expected in {"version": int, **layout}.items():
        if not isinstance(settings.get(key), expected):
            raise IvadaptError(f"{path}: `{key}` is missing or damaged; make the {kind} again")
    return settings


def build_options(cls: type[T], mapping: Mapping[str, Any], source: str) -> T:
    """Fill an options dataclass, checking names, types and limits. Errors name `source`."""
    if not isinstance(mapping, Mapping):
        raise IvadaptError(f"{source}: expected lines of 'name: value', not {repr(mapping)[:80]}")
    fields = {_canonical(field.name): field for field in dataclasses.fields(typing.cast(Any, cls))}
    hints = typing.get_type_hints(cls)
    values = {}
    for key, value in mapping.items():
        field = fields.get(_canonical(key))
        if field is None:
            remedy = suggestion(_canonical(key), fields)
            raise IvadaptError(f"{source}: unknown setting {key}; {remedy}")
        check_is_no_command(value, f"{source}: {key}")
        values[field.name] = _checked(value, field, hints[field.name], source)
    try:
        return cls(**values)
    except IvadaptError as error:  # a rule that ties several settings together
        raise IvadaptError(f"{source}: {error}") from None


def dump_options(options: Any) -> dict[str, Any]:
    """The mapping from which `build_options` gives `options` back."""
    return {_canonical(f.name): getattr(options, f.name) for f in dataclasses.fields(options)}


class _Dumper(yaml.SafeDumper):
    """Quotes the strings, such as 1e3, that YAML 1.2 would read as numbers."""


_Dumper.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(f"(?:{_REAL.pattern})$"), list("-+.0123456789")
)


def write_settings(name: Name, mapping: Mapping[str, Any]) -> None:
    """Write YAML, in the mapping's order."""
    write_text(name, yaml.dump(dict(mapping), Dumper=_Dumper, sort_keys=False, allow_unicode=True))
    note_rewritten(Path(name))
