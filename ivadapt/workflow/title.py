"""What to call the experiment in a work folder."""

from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.workflow.ledger import Ledger


def experiment_title(work: Path) -> str:
    """The recipe and its corpus; without a record of them, the folder."""
    try:
        invocation = Ledger.read(work).invocation
    except (FileNotFoundError, IvadaptError):
        folder = work.resolve()
        return folder.parent.name if folder.name == "work" else folder.name
    recipe, corpus = Path(invocation.script).parent.name, Path(invocation.corpus).name
    return f"{recipe} on {corpus}" if corpus else recipe
