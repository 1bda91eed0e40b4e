"""What the server counts, for Prometheus. No label holds anything that a client chose."""

from collections.abc import Iterable
from typing import TypeVar

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from ivadapt.server.refusal import Reason

Metric = TypeVar("Metric", Counter, Gauge)

_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.15, 0.25, 0.5, 1, 2.5, 5, 10, 30)
_KINDS = ("call", "upload")


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        add = self._add
        self.open = add(Gauge, "open_sessions", "Calls and uploads in progress.", kind=_KINDS)
        self.sessions = add(Counter, "sessions", "Calls and uploads taken.", kind=_KINDS)
        self.capacity = add(Gauge, "capacity_calls", "Calls that the cores are expected to hold.")
        self.backlog = add(Gauge, "backlog_seconds", "How far behind the latest call is.")
        self.audio = add(Counter, "audio_seconds", "Audio received.")
        outcomes = "words", "rejected", "keys", "no_input"
        self.finals = add(Counter, "finals", "Answers given.", outcome=outcomes)
        self.final_latency = Histogram(
            "ivadapt_final_latency_seconds",
            "From when the audio that ends an utterance was due to having its final.",
            buckets=_SECONDS,
            registry=self.registry,
        )
        reasons = [reason.label for reason in Reason]
        self.refusals = add(Counter, "refusals", "Clients turned away.", reason=reasons)
        self.restarts = add(Counter, "worker_restarts", "Decoding processes that died or hung.")
        self.reloads = add(Counter, "reloads", "Reloads on SIGHUP.", outcome=("done", "failed"))
        self.lost_callbacks = add(Counter, "lost_callbacks", "Answers that could not be posted.")
        self.captures = add(Gauge, "captures", "Since the start.", outcome=("written", "lost"))

    def _add(self, cls: type[Metric], name: str, text: str, /, **label: Iterable[str]) -> Metric:
        """Every series exists from the start, or Prometheus would miss its first rise."""
        metric = cls(f"ivadapt_{name}", text, list(label), registry=self.registry)
        for values in label.values():
            for value in values:
                metric.labels(value)
        return metric
