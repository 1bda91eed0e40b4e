"""Home Assistant's protocol, through its own package."""

import asyncio
import re

import numpy as np
import pytest
from wyoming.asr import Transcribe, Transcript
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.client import AsyncClient
from wyoming.error import Error
from wyoming.info import Describe, Info

from support.calls import MODEL, pieces
from support.serving import PATIENCE
from support.voices import WORDS, hiss, saying


def converse(server, *requests):
    """Send each list of events on one connection, and give the reply to each."""

    async def run():
        replies, uri = [], re.search(r"tcp://[\d.:]+", server.log.read_text())[0]
        async with AsyncClient.from_uri(uri) as client, asyncio.timeout(PATIENCE):
            for events in requests:
                for event in events:
                    await client.write_event(event.event())
                replies.append(await client.read_event())
        return replies

    return asyncio.run(run())


def request(samples, layout=(8000, 2, 1), size=2048, **fields):
    chunks = [AudioChunk(*layout, piece) for piece in pieces(samples.tobytes(), size)]
    return [Transcribe(language="en", **fields), AudioStart(*layout), *chunks, AudioStop()]


def test_it_describes_itself_with_a_model_for_each_grammar(telephone):
    [program] = Info.from_event(*converse(telephone, [Describe()])).asr
    assert [model.name for model in program.models] == ["default", "menu", "names"]
    assert program.installed and program.models[0].languages == ["en"]


def test_each_request_gets_one_transcript_whatever_its_audio(telephone):
    wide = saying(WORDS, rate=16000, pause=0.3)
    stereo = np.column_stack([wide, wide]).astype("<i4") << 16
    replies = converse(
        telephone,
        request(wide, (16000, 2, 1)),
        request(stereo, (16000, 4, 2)),
        request(np.tile(saying(WORDS), 2)),
        request(hiss(1)),
        request(saying("send money"), name="menu"),
        request(saying("one two three four"), context={"grammar": "builtin:digits?length=4"}),
    )
    *plain, menu, pin = map(Transcript.from_event, replies)
    assert [transcript.text for transcript in plain] == [WORDS, WORDS, f"{WORDS} {WORDS}", ""]
    assert (menu.text, menu.context["value"], pin.context["value"]) == (
        "send money",
        "payment",
        "1234",
    )


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        ({"layout": (10, 2, 1)}, "sample_rate"),
        ({"layout": (8000, 9, 1)}, "width"),
        ({"context": {"rejct": True}}, "did you mean reject?"),
        ({"size": 5 << 20}, "4 MB"),
    ],
)
def test_a_bad_request_gets_an_error(telephone, fields, complaint):
    samples = np.zeros(fields.get("size", 4000), np.uint8)
    assert complaint in Error.from_event(*converse(telephone, request(samples, **fields))).text


def test_a_token_does_not_open_its_port_to_the_network(cli):
    flags = "--host=0.0.0.0", "--port=0", "--wyoming-port=0", "--token=secret"
    result = cli("serve", "--model", MODEL, *flags)
    assert result.exit_code == 1 and "Wyoming has no token" in result.stderr
