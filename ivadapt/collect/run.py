"""Starting `collect`: check all that it was given, and then serve until a signal."""

import logging
import os
import ssl
from collections.abc import AsyncIterator
from pathlib import Path

from aiohttp import web

from ivadapt.collect.options import CollectOptions
from ivadapt.collect.prompts import read_prompts
from ivadapt.collect.recording import Recorder
from ivadapt.collect.review import Review
from ivadapt.collect.routes import Routes
from ivadapt.collect.suspects import find_suspects
from ivadapt.corpora.notes import locked
from ivadapt.errors import IvadaptError
from ivadapt.io.files.outputs import writing
from ivadapt.server.access import address_of, bind, is_loopback
from ivadapt.server.options import Access

log = logging.getLogger(__name__)


def collect(folder: Path, options: CollectOptions, access: Access) -> None:
    """Return after SIGTERM or SIGINT."""
    tls = _tls(options.certificate) if options.certificate else None
    with bind(access, options.port) as listener:
        app = make_app(folder, options, access)
        if options.prompts and not (tls or is_loopback(access.host)):
            log.warning("other devices record only over HTTPS; give --certificate, or use a proxy")

        async def announce(_: web.Application) -> AsyncIterator[None]:
            listener.listen()
            log.info("ready at %s://%s/", "https" if tls else "http", address_of(listener))
            yield

        app.cleanup_ctx.append(announce)
        web.run_app(
            app, sock=listener, ssl_context=tls, print=None, access_log=None, shutdown_timeout=5
        )


def make_app(folder: Path, options: CollectOptions, access: Access) -> web.Application:
    if not options.prompts and (options.no_review or not folder.is_dir()):
        raise IvadaptError(
            f"{folder}: there is nothing to do; give --prompts FILE to record, or review a folder "
            "that exists"
        )
    if options.no_review and (options.model or options.suspects):
        raise IvadaptError("--model and --suspects are for reviewing; leave out --no-review")
    folder, recorder, review, recognizer = Path(os.path.abspath(folder)), None, None, None
    if options.prompts:
        recorder = Recorder(folder, read_prompts(Path(options.prompts)), options.takes)
    if options.model:
        from ivadapt.recognizer.api import Recognizer

        recognizer = Recognizer(options.model)
    if not options.no_review:
        review = Review(folder, find_suspects(folder, options))
        log.info("%s: %d recordings wait for review", folder, len(review.waiting()))
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    with locked(folder):  # a folder that cannot be written is refused now, not after some takes
        return Routes(access, recorder, review, recognizer).app()


def _tls(certificate: str) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, password="")
    except OSError as error:
        raise IvadaptError(
            f"{certificate}: cannot be used ({error.strerror}); give one PEM file with the "
            "certificate and its key, without a password"
        ) from None
    return context
