"""Record in a browser, train, serve with capture, call, review, train again, and compare."""

import numpy as np
import soxr
from selenium.webdriver import Keys

from ivadapt import Recognizer
from ivadapt.corpora.notes import read_notes
from support import speech
from support.calls import RATE, call
from support.collecting import collecting, record, sign_in
from support.commands import succeed
from support.corpus_trees import put
from support.serving import EOF_MESSAGE, eventually, exchange, reply, serving, texts

WORDS = ("air", "osa", "yu")
VOLUNTEERS = {"bo": speech.Voice(0.97, -1, 110), "cy": speech.Voice(1.03, 1, 150)}
CHILD = speech.Voice(1.5, 0, 260)  # unlike any volunteer
QUICK = """
perturb-data: {copies: 1}
train-mono: {num-iters: 5, num-gaussians: 40}
train-tri: {lda-dim: 10, num-iters: 2, splice-context: 1}
fit-confidence: {clips: 24}
train-ivector-extractor: {num-bases: 2, final-iters: 1}
"""


def on_the_line(word, seed):
    samples = soxr.resample(speech.speak(word, CHILD, seed).samples, speech.RATE, RATE)
    return call(pause=0.4, noise=0.003, speech=samples)


def errors(model):
    recognizer = Recognizer(model)
    heard = (recognizer.transcribe(on_the_line(w, 99), RATE, reject=False).text for w in WORDS)
    return sum(map(str.__ne__, heard, WORDS))


def test_a_service_learns_from_its_calls(browser, tmp_path):
    corpus, calls, old, new = (tmp_path / name for name in ("corpus", "calls", "old", "new"))
    prompts, seeds = put(tmp_path / "prompts.txt", "\n".join(WORDS)), iter(range(99))
    with collecting(corpus, "--prompts", prompts) as server:
        sign_in(browser, server.url, "Amy")
        for word in WORDS:
            assert f"Saved “{word}”" in record(browser, speech.speak(word).samples)
        for name, voice in VOLUNTEERS.items():  # as their pages would, but not in real time
            for take, word in ((take, word) for take in (1, 2) for word in WORDS):
                samples = speech.speak(word, voice, next(seeds)).samples
                assert server.send_take(samples, name, word, take) == (200, {"fault": None})
    flags = "--encoder=none", f"--sample-rate={RATE}", "--config", put(tmp_path / "q.yaml", QUICK)
    succeed("train", *flags, corpus, old)

    said = WORDS * 4
    with serving(tmp_path, f"--capture={calls}", model=old) as server:
        for number, word in enumerate(said):
            with server.connect(config={"caller": f"child {number // 6}"}) as socket:
                replies = exchange(socket, on_the_line(word, next(seeds)), 16000)
                socket.send(EOF_MESSAGE)
                assert np.count_nonzero(texts([*replies, reply(socket)])) == 1
    notes = sorted(read_notes(calls).items(), key=lambda pair: pair[1].time)
    truth = {path.name.split(".")[0]: word for (path, _), word in zip(notes, said, strict=True)}

    def shown():
        return next((name for name in truth if name in browser["file"].text), None)

    with collecting(calls) as server:
        browser.driver.get(server.url)
        while truth:
            browser.press("e", truth.pop(eventually(shown)), Keys.ENTER)
        browser.wait_for("empty", "Nothing waits")

    verdict = succeed("train", *flags, "--compare", old, corpus, calls, new).stdout
    assert "Switch to the new model: on 6 labelled words" in verdict
    assert errors(new) == 0 < errors(old)
