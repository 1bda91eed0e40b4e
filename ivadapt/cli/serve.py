"""The command that answers callers."""

import functools
import re
from pathlib import Path
from typing import Any

import click

from ivadapt.cli.framework import Callback, options_from, subcommand
from ivadapt.errors import IvadaptError
from ivadapt.live.endpoint import EndpointOptions
from ivadapt.server.options import Access, Deployment, Limits, ServerOptions, StorageOptions

_NAMED_GRAMMAR = re.compile(r"([\w.-]+)=(.+)", re.DOTALL)
_ORIGIN = re.compile(r"https?://[^/\s]+")


def with_access(function: Callback) -> Callback:
    """Add --host, --token, --no-token and --allow-origin, and pass them as `access`."""

    @click.option(
        "--host",
        default=Access.host,
        show_default=True,
        help="Address to listen on; 0.0.0.0 is every IPv4 network.",
    )
    @click.option(
        "--token",
        envvar="IVADAPT_TOKEN",
        help="Clients must send this. IVADAPT_TOKEN keeps it out of the list of processes.",
    )
    @click.option("--no-token", is_flag=True, help="Listen beyond loopback, and let anyone in.")
    @click.option(
        "--allow-origin",
        "origins",
        metavar="URL",
        multiple=True,
        help="Let the pages of this site, such as https://example.org, call the server. "
        "Repeatable.",
    )
    @functools.wraps(function)
    def wrapper(
        host: str, token: str | None, no_token: bool, origins: tuple[str, ...], **values: Any
    ) -> Any:
        if token is not None and not re.fullmatch(r"[!-~]+", token):
            raise click.UsageError("--token must be ASCII without spaces, and not empty")
        origins = tuple(origin.rstrip("/").lower() for origin in origins)
        for origin in origins:
            if not _ORIGIN.fullmatch(origin):
                raise click.UsageError(f"--allow-origin {origin}: give it as https://example.org")
        return function(access=Access(host, token, no_token, origins), **values)

    return wrapper


@subcommand(
    "serve",
    example="""
    ivadapt serve --model work/model
    ivadapt serve --model work/model --grammar menu=menu.txt --profiles voices --port 2700
    """,
)
@click.option("--model", metavar="MODEL_DIR", type=Path, required=True, help="A model directory.")
@click.option(
    "--grammar",
    "grammars",
    metavar="[NAME=]FILE",
    multiple=True,
    help="A grammar for calls to /NAME; with no name, for all other calls. Repeatable.",
)
@click.option("--lexicon", metavar="FILE", type=Path, help="Pronunciations of new words.")
@click.option(
    "--private",
    metavar="NAME",
    multiple=True,
    help="Never capture, log or learn from the answers to this grammar. Repeatable.",
)
@click.option("--reject", is_flag=True, help="Answer [unk] when unsure, even with no grammar.")
@click.option("--no-reject", is_flag=True, help="Never answer [unk], but force a choice.")
@with_access
@options_from(ServerOptions, "options")
@options_from(StorageOptions, "storage")
@options_from(EndpointOptions, "endpoint")
@options_from(Limits, "limits")
def serve_command(
    model: Path,
    grammars: tuple[str, ...],
    lexicon: Path | None,
    private: tuple[str, ...],
    reject: bool,
    no_reject: bool,
    access: Access,
    options: ServerOptions,
    storage: StorageOptions,
    endpoint: EndpointOptions,
    limits: Limits,
) -> None:
    """Answer live calls and uploads.

    One port gives Asterisk's AEAP, Vosk's WebSocket protocol, Twilio's media streams, OpenAI's
    /v1/audio/transcriptions, a page at / to try the model on, /health and /metrics. SIGHUP reloads
    the model and the grammars.
    """
    by_name = _by_name(grammars)
    for name in private:
        if name not in by_name and not name.startswith("builtin:"):
            raise click.UsageError(f"--private {name}: give the NAME of a --grammar NAME=FILE")
    if reject and no_reject:
        raise click.UsageError("give --reject or --no-reject, but not both")
    if storage.capture_digits and not storage.capture:
        raise click.UsageError("--capture-digits needs --capture DIR")
    if options.twilio_callback is not None and not _ORIGIN.match(options.twilio_callback):
        raise click.UsageError("--twilio-callback must be an http:// or https:// address")
    try:
        from ivadapt.server.run import serve
    except ModuleNotFoundError as error:
        raise IvadaptError(
            f'the server needs {error.name}; install the extra with pip install ".[serve]"'
        ) from None
    rejection = reject if reject or no_reject else None
    parts = options, limits, endpoint, storage, access
    serve(Deployment(model, *parts, by_name, private, lexicon, rejection))


def _by_name(grammars: tuple[str, ...]) -> dict[str, str]:
    files: dict[str, str] = {}
    for given in grammars:
        name, file = named.groups() if (named := _NAMED_GRAMMAR.fullmatch(given)) else ("", given)
        if name in files:
            raise click.UsageError(
                f"--grammar {files[name]} and {file} would both answer at /{name}; "
                "give each its own NAME="
            )
        files[name] = file
    return files
