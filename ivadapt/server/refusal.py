"""Why a client was turned away, in the terms of HTTP and of WebSockets."""

import enum

from ivadapt.errors import IvadaptError


class Reason(enum.Enum):
    """A label for metrics and error bodies, an HTTP status, and a WebSocket close code."""

    INVALID = "invalid_request", 400, 1008
    TOKEN = "invalid_api_key", 401, 1008
    ORIGIN = "origin_not_allowed", 403, 1008
    UNKNOWN = "not_found", 404, 1008
    METHOD = "method_not_allowed", 405, 1008
    IDLE = "timeout", 408, 1008
    TOO_LARGE = "too_large", 413, 1009
    FAULT = "server_error", 500, 1011
    BUSY = "busy", 503, 1013
    STOPPING = "stopping", 503, 1001

    def __init__(self, label: str, status: int, close_code: int) -> None:
        self.label, self.status, self.close_code = label, status, close_code


class Refusal(IvadaptError):
    """`param` names the client's setting that is at fault."""

    def __init__(
        self, message: str, reason: Reason = Reason.INVALID, param: str | None = None
    ) -> None:
        super().__init__(message)
        self.reason, self.param = reason, param


class TimeUp(Refusal):
    """The call must end through no fault of its messages, so its open utterance is answered."""
