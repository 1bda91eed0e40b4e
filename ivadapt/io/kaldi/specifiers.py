"""Kaldi's table specifiers, such as `ark,t:-` and `scp:feats.scp`."""

import os
from dataclasses import dataclass

from ivadapt.errors import IvadaptError
from ivadapt.io.files import names

_READ_OPTIONS = ("s", "cs", "o", "p", "t", "b", "bg", "ns", "ncs", "no", "np")
_WRITE_OPTIONS = ("t", "b", "f", "p", "nf")


@dataclass(frozen=True)
class ReadSpecifier:
    name: str
    is_script: bool
    permissive: bool  # p: damage ends an archive, and unreadable scp entries count as absent
    is_sorted: bool  # s: keys out of byte order are an error


@dataclass(frozen=True)
class WriteSpecifier:
    archive: str | None
    script: str | None  # written beside an archive; without one, read to learn where values go
    binary: bool
    flush: bool
    permissive: bool


def _split(specifier: str, allowed: tuple[str, ...]) -> tuple[list[str], str]:
    if specifier == "-":
        return ["ark"], "-"
    prefix, colon, name = specifier.partition(":")
    options = [option.strip() for option in prefix.split(",")]
    if not colon or not {"ark", "scp"} & set(options):
        form = "scp" if specifier.endswith((".scp", ".scp.gz")) else "ark"
        raise IvadaptError(
            f"{specifier}: is not a table specifier; put ark: before an archive or scp: before "
            f"a list, as in {form}:{specifier}"
        )
    for option in options:
        if option not in ("ark", "scp", *allowed) or options.count(option) > 1:
            raise IvadaptError(
                f"{specifier}: the option {option!r} is unknown or repeated; "
                f"here the options are {', '.join(allowed)}"
            )
    return options, name.strip()


def _is_on(options: list[str], on: str, off: str) -> bool:
    """The later of an option and its negation wins."""
    return [option for option in options if option in (on, off)][-1:] == [on]


def parse_rspecifier(specifier: str) -> ReadSpecifier:
    options, name = _split(specifier, _READ_OPTIONS)
    if "ark" in options and "scp" in options:
        raise IvadaptError(f"{specifier}: an input takes ark: or scp:, not both")
    return ReadSpecifier(
        name, "scp" in options, _is_on(options, "p", "np"), _is_on(options, "s", "ns")
    )


def _split_pair(specifier: str, options: list[str], name: str) -> tuple[str, str]:
    archive, comma, script = (part.strip() for part in name.partition(","))
    if not comma or options.index("scp") < options.index("ark"):
        raise IvadaptError(f"{specifier}: write a pair as ark,scp:NAME.ark,NAME.scp")
    piped = names.is_standard(archive) or names.output_command(archive) is not None
    if piped or archive.endswith(".gz"):
        raise IvadaptError(f"{specifier}: an scp can point only into a plain file; name one")
    if os.path.realpath(archive) == os.path.realpath(script) != os.devnull:
        raise IvadaptError(f"{specifier}: the archive and the scp need different names")
    return archive, script


def parse_wspecifier(specifier: str) -> WriteSpecifier:
    options, name = _split(specifier, _WRITE_OPTIONS)
    flags = (not _is_on(options, "t", "b"), _is_on(options, "f", "nf"), "p" in options)
    if "ark" not in options:
        return WriteSpecifier(None, name, *flags)
    archive, script = _split_pair(specifier, options, name) if "scp" in options else (name, None)
    if names.output_command(archive) is None and names.split_offset(archive)[0] != archive:
        raise IvadaptError(f"{specifier}: a name ending in :digits reads as an offset; rename it")
    return WriteSpecifier(archive, script, *flags)
