"""The errors that users see: each message names the file or key, and the remedy."""


class IvadaptError(Exception):
    """Input, settings or surroundings that the work cannot go on with."""


class UtteranceError(IvadaptError):
    """A fault confined to one utterance, which a batch names and skips."""


def check_version(source: object, kind: str, version: float, newest: int) -> None:
    """Refuse a file of ours that a later release wrote."""
    if version > newest:
        raise IvadaptError(
            f"{source}: has {kind} format version {version:g}, but this release reads up to "
            f"version {newest}; upgrade ivadapt"
        )
