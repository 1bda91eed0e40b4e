"""The fields of an answer that are the same in every protocol that has JSON."""

from collections.abc import Sequence
from typing import Any

from ivadapt.live.stream import Final
from ivadapt.pipeline.transcript import Alternative


def answer_fields(final: Final) -> dict[str, Any]:
    """Those that would be empty are left out: FreeSWITCH drops a reply with an empty string."""
    optional = {
        "keys": final.keys,
        "no_input": final.no_input,
        "unadapted": final.unadapted and final.unadapted.text,
    }
    given = {key: value for key, value in optional.items() if value}
    return {**sentence_fields(final), "rejected": final.rejected, **given, **channel_field(final)}


def channel_field(final: Final) -> dict[str, int]:
    """Nothing, unless the channels hold different speakers."""
    channel = final.words[0].channel if final.words else None
    return {} if channel is None else {"channel": channel}


def joined_fields(finals: Sequence[Final]) -> dict[str, Any]:
    """Any number of answers as one. Values cannot be joined, so each is also in `answers`."""
    answers = [answer_fields(final) for final in finals]
    if len(answers) <= 1:
        return answers[0] if answers else {"text": ""}

    def each(key: str) -> list[Any]:
        return [answer[key] for answer in answers if answer.get(key)]

    optional = {
        "tags": [tag for tags in each("tags") for tag in tags],
        "unadapted": " ".join(each("unadapted")),
        "keys": "".join(each("keys")),
    }
    return {
        "text": " ".join(each("text")),
        "confidence": min(final.confidence for final in finals),
        "rejected": all(final.rejected for final in finals),
        **{key: value for key, value in optional.items() if value},
        "answers": [{k: v for k, v in answer.items() if v != ""} for answer in answers],
    }


def sentence_fields(sentence: Final | Alternative) -> dict[str, Any]:
    fields: dict[str, Any] = {"text": sentence.text, "confidence": sentence.confidence}
    if sentence.value not in (None, ""):
        fields["value"] = sentence.value
    if tags := [tag for tag in sentence.tags if tag]:
        fields["tags"] = tags
    return fields


def other_sentences(final: Final) -> list[Alternative]:
    """The alternatives to an answer, best first."""
    return [other for other in final.alternatives if other.text not in ("", final.text)]
