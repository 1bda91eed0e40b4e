"""What the server counts, for Prometheus. No label holds anything that a client chose."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.15, 0.25, 0.5, 1, 2.5, 5, 10)


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        self.open = Gauge(
            "ivadapt_open_sessions", "Calls and uploads in progress.", ["kind"], registry=registry
        )
        self.sessions = Counter(
            "ivadapt_sessions", "Calls and uploads taken.", ["kind"], registry=registry
        )
        self.audio = Counter("ivadapt_audio_seconds", "Audio received.", registry=registry)
        self.finals = Counter(
            "ivadapt_finals", "Utterances recognised.", ["outcome"], registry=registry
        )
        self.final_latency = Histogram(
            "ivadapt_final_latency_seconds",
            "From reading the message that ends an utterance to having its final.",
            buckets=_SECONDS,
            registry=registry,
        )
        self.refusals = Counter(
            "ivadapt_refusals", "Clients turned away.", ["reason"], registry=registry
        )
        self.restarts = Counter(
            "ivadapt_worker_restarts", "Decoding processes that died.", registry=registry
        )
