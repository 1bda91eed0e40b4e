"""The errors that users see: each message names the file or key, and the remedy."""


class IvadaptError(Exception):
    """Input, settings or surroundings that the work cannot go on with."""


class UtteranceError(IvadaptError):
    """A fault confined to one utterance, which a batch names and skips."""
