"""A subcommand, `probe`, that exists only in tests: it prints what the frame handed it."""

import dataclasses
import errno
import json
import logging
import os
import sys
import time
from pathlib import Path

import click

from ivadapt.cli import catalog
from ivadapt.cli.framework import options_from, subcommand, with_workers
from ivadapt.errors import IvadaptError
from ivadapt.options import option

FAULTS = {
    "input": IvadaptError("a.ark: is cut short; write it again"),
    "disk": OSError(errno.ENOSPC, "No space left on device", "out.ark"),
    "memory": MemoryError(),
    "interrupt": KeyboardInterrupt(),
}


@dataclasses.dataclass(frozen=True)
class ProbeOptions:
    beam: float = option(13.0, "A number above zero.", above=0)
    max_active: int = option(7000, "A whole number.", minimum=1)
    use_energy: bool = option(True, "A switch that is on.")
    norm_vars: bool = option(False, "A switch that is off.")
    window: str = option("povey", "A choice.", choices=("povey", "hamming"))
    silence_phones: str = option("", "Text.")
    rate: float | None = option(None, "A number that may be unset.")

    def __post_init__(self):
        if self.norm_vars and self.window == "hamming":
            raise IvadaptError("norm-vars does not go with this window")


@subcommand("probe", example="ivadapt probe --beam 10 a b")
@options_from(ProbeOptions, "options")
@with_workers
@click.option("--plain-flag", is_flag=True)
@click.option("--fail", type=click.Choice(list(FAULTS)))
@click.option("--hang-on", type=Path, help="While this file exists, write the pid to it and wait.")
@click.option("--output", "seen_out", type=Path)
@click.argument("words", nargs=-1)
def command(options, workers, plain_flag, fail, hang_on, seen_out, words):
    """Print the options."""
    logging.getLogger("ivadapt.probe").info("probing")
    logging.getLogger("ivadapt.probe").warning("beware")
    if fail:
        raise FAULTS[fail]
    if hang_on and hang_on.exists():
        hang_on.write_text(str(os.getpid()))
        while hang_on.exists():
            time.sleep(0.05)
    seen = dataclasses.asdict(options) | {
        "nj": workers.nj,
        "plain_flag": plain_flag,
        "words": words,
        "no_pipes": os.environ.get("IVADAPT_NO_PIPES"),
    }
    if seen_out:
        seen_out.parent.mkdir(parents=True, exist_ok=True)
        seen_out.write_text(json.dumps(seen))
    else:
        print(json.dumps(seen, ensure_ascii=False))


def with_probe(load_command):
    return lambda name: command if name == "probe" else load_command(name)


if __name__ == "__main__":
    from ivadapt.cli.main import main

    catalog.load_command = with_probe(catalog.load_command)
    sys.exit(main())
