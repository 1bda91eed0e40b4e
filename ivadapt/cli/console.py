"""What reaches the terminal: log lines, and one message for a failure."""

import errno
import logging
import os
import re
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import click

from ivadapt.errors import IvadaptError

_REMEDIES = {
    errno.ENOSPC: "free some space and run again",
    errno.EDQUOT: "free some space and run again",
    errno.EMFILE: "raise `ulimit -n` or lower --nj",
}


# Line breaks, a terminal's escapes, and the marks that reorder what follows them.
_CONTROLS = re.compile("[\0-\x08\n-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def escaped(message: str) -> str:
    """One line that a user's text cannot break, or use to steer the terminal."""
    return _CONTROLS.sub(lambda control: ascii(control[0])[1:-1], message)


class _StderrHandler(logging.Handler):
    """A record may carry a bug's traceback as `extra={"trace": ...}`, which keeps its lines."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        lines = [prefix + record.getMessage(), *getattr(record, "trace", "").splitlines()]
        line = "\n".join(map(escaped, lines))
        if progress := sys.modules.get("tqdm"):  # a bar may be on the screen
            progress.tqdm.write(line, file=sys.stderr)
        else:
            print(line, file=sys.stderr)


@contextmanager
def logging_to_stderr(quiet: bool) -> Iterator[None]:
    """Show the package's log: all of it, or only the warnings if `quiet`."""
    logger = logging.getLogger("ivadapt")
    handler, previous_level = _StderrHandler(), logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(previous_level)


def _describe(error: OSError) -> str:
    parts = [str(error.filename)] if error.filename else []
    message = ": ".join([*parts, error.strerror or str(error)])
    remedy = _REMEDIES.get(error.errno or 0)
    return f"{message}; {remedy}" if remedy else message


@contextmanager
def plain_failures() -> Iterator[None]:
    """Turn every failure that is not a bug into one message and an exit status."""
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:
        raise click.exceptions.Exit(128 + signal.SIGPIPE) from None
    except KeyboardInterrupt:
        click.echo("Interrupted.", err=True)
        raise click.exceptions.Exit(128 + signal.SIGINT) from None
    except IvadaptError as error:
        raise click.ClickException(escaped(str(error))) from error
    except OSError as error:
        raise click.ClickException(escaped(_describe(error))) from error
    except MemoryError as error:
        detail = f" ({error})" if str(error) else ""
        raise click.ClickException(
            f"out of memory{detail}; lower --nj or the size of the model"
        ) from error


def discard_unwritable_output() -> None:
    """Keep Python from complaining, as it exits, about a closed pipe or a full disk."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
