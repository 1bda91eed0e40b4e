"""Settings of the server."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ivadapt.live.endpoint import EndpointOptions
from ivadapt.options import option

MEGABYTE = 1 << 20
MIN_RATE, MAX_RATE = 4000, 192_000


@dataclass(frozen=True)
class Limits:
    """Past one of these, a client is refused, and the others go on."""

    max_calls: int = option(500, "Calls at once, however quiet they are.", minimum=1)
    max_load: float = option(
        0.6, "Share of the cores that calls may be expected to take; 0 is no limit.", minimum=0
    )
    max_uploads: int = option(64, "Uploads at once.", minimum=1)
    max_message_mb: float = option(4.0, "Size of a call's message.", above=0)
    max_upload_mb: float = option(25.0, "Size of an upload.", above=0)
    max_call_seconds: float = option(14_400.0, "Length of a call, or of its audio.", above=0)
    max_upload_seconds: float = option(1800.0, "Length of an upload's audio.", above=0)
    max_phrases: int = option(1000, "Phrases in a client's list; 0 refuses all lists.", minimum=0)
    max_idle_seconds: float = option(
        300.0, "Wait for a call's next message, or for a whole upload.", above=0
    )


@dataclass(frozen=True)
class Access:
    """`origins` are the other sites whose pages may call. `no_token` lets anyone in."""

    host: str = "127.0.0.1"
    token: str | None = field(default=None, repr=False)
    no_token: bool = False
    origins: tuple[str, ...] = ()


@dataclass(frozen=True)
class ServerOptions:
    port: int = option(2700, "Port to listen on; 0 takes a free one.", minimum=0, maximum=65535)
    wyoming_port: int | None = option(
        None, "Speak Wyoming, for Home Assistant, on this port too.", minimum=0, maximum=65535
    )
    twilio_callback: str | None = option(None, "URL to post the answers of Twilio's calls to.")
    nj: int | None = option(None, "Decoding processes; unset, one for each core.", minimum=1)
    sample_rate: int = option(
        8000, "Rate in Hz of calls that state none.", minimum=MIN_RATE, maximum=MAX_RATE
    )
    adapt: str | None = option(None, "System for clients that name none; unset, the model's own.")
    carry: bool = option(False, "Adapt to the earlier utterances of a call too.")
    log_words: bool = option(False, "Log each answer's words, but for digits and private ones.")
    log_format: str = option("text", "The form of the log's lines.", choices=("text", "json"))
    grace_seconds: float = option(
        10.0, "On SIGTERM, let calls and uploads go on for this long.", minimum=0
    )
    hang_seconds: float = option(
        10.0, "Replace a decoding process that gives no sign of life for this long.", minimum=1
    )


@dataclass(frozen=True)
class StorageOptions:
    """What the server keeps of its callers. By default that is nothing."""

    profiles: str | None = option(None, "Keep a profile of each caller's voice in this folder.")
    max_profiles_mb: float = option(1024.0, "Size of all the profiles.", above=0)
    capture: str | None = option(None, "Keep each utterance in this folder, as a corpus.")
    capture_digits: bool = option(False, "Capture digits too, though they may be PINs.")
    max_capture_mb: float = option(1024.0, "Size of all the captures.", above=0)
    max_capture_days: float = option(30.0, "Age of a capture that has no label.", above=0)


@dataclass(frozen=True)
class Deployment:
    """All that a server is started with.

    The grammar whose name is empty is the default. `private` names the grammars whose answers are
    never kept. `reject` is as for `Recognizer.transcribe`.
    """

    model: Path
    options: ServerOptions = field(default_factory=ServerOptions)
    limits: Limits = field(default_factory=Limits)
    endpoint: EndpointOptions = field(default_factory=EndpointOptions)
    storage: StorageOptions = field(default_factory=StorageOptions)
    access: Access = field(default_factory=Access)
    grammars: Mapping[str, str] = field(default_factory=dict)
    private: tuple[str, ...] = ()
    lexicon: Path | None = None
    reject: bool | None = None
