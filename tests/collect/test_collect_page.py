"""The page in Chromium."""

import numpy as np
import soundfile
from selenium.webdriver import Keys

from ivadapt.corpora.capture import CaptureFolder
from ivadapt.corpora.reading import read_corpora
from support.browser import MARKUP
from support.calls import MODEL, RATE, WORDS, call
from support.collecting import collecting, record, sign_in
from support.corpus_trees import put
from support.serving import eventually
from support.speech import speak


def test_a_volunteer_records_a_corpus_and_loses_nothing(browser, tmp_path):
    prompts = put(tmp_path / "prompts.txt", f"ধান\nrise {MARKUP}\n")
    with collecting(
        tmp_path / "corpus", "--prompts", prompts, "--takes=1", "--token=a+b"
    ) as server:
        sign_in(browser, f"{server.url}/?token=a+b", "Amy Lee")
        assert "token" not in browser.driver.current_url
        word = speak("ROSY").samples
        assert "silence" in record(browser, 0 * word)
        assert "clipped" in record(browser, np.clip(30 * word, -1, 1))
        assert browser["progress-text"].text == "0 of 2 recorded"
        assert "Saved “ধান”" in record(browser, word)
        eventually(lambda: browser["take"].get_property("currentTime") > 0)
        assert browser["prompt"].text == f"rise {MARKUP}"
        assert browser.fits_a_phone("record")

        # A take that cannot be sent waits on the device, even through a reload.
        block = {"urls": ["*rate=*"]}
        browser.driver.execute_cdp_cmd("Network.enable", {})
        browser.driver.execute_cdp_cmd("Network.setBlockedURLs", block)
        assert "kept on this device" in record(browser, speak("RISE").samples)
        browser.driver.execute_cdp_cmd("Network.setBlockedURLs", {"urls": []})
        browser.driver.refresh()
        browser.wait_for("prompt", "All done")
    first, second = read_corpora(tmp_path / "corpus").utterances
    assert (first.speaker, first.words, second.words) == ("amy_lee", ("ধান",), ("rise",))
    samples, rate = soundfile.read(first.audio)
    assert rate == 16000
    assert 0.5 < np.square(samples).sum() / np.square(word).sum() < 1.5


def test_a_reviewer_decides_from_the_keyboard(browser, tmp_path):
    folder = tmp_path / "captures"
    with CaptureFolder(folder) as captures:
        for number, (answer, confidence) in enumerate(
            [("fourth", 0.9), ("[unk]", 0.1), ("third", 0.7), (f"second {MARKUP}", 0.4)]
        ):
            samples = call(pause=0.2 + number / 10)
            captures.add(samples, RATE, answer=answer, confidence=confidence, grammar="towns")

    def shows(words):
        return eventually(lambda: browser["words"].get_property("value") == words)

    with collecting(folder, "--model", MODEL) as server:
        browser.driver.get(server.url)
        browser.driver.get_log("browser")
        browser.wait_for("proposals", WORDS)
        eventually(lambda: browser["clip"].get_property("duration"))
        assert browser.fits_a_phone("review")
        browser.press("1", Keys.ENTER)
        shows(f"second {MARKUP}")
        browser.press("e", "two dogs")
        browser.driver.refresh()
        shows("two dogs")
        browser.press(Keys.ENTER)
        shows("third")
        browser.press(Keys.ENTER)
        shows("fourth")
        browser.press("u")
        shows("third")
        browser.press("d")
        shows("fourth")
        assert browser["waiting"].text == "1 to review"
        assert browser.driver.get_log("browser") == []
    browser.press(Keys.ENTER)
    browser.wait_for("status", "cannot be reached")
    corpus = read_corpora(folder)
    assert sorted(" ".join(u.words) for u in corpus.utterances) == [WORDS, "two dogs"]
    assert len(corpus.unlabelled) == 1
    assert len(list(folder.rglob("*.wav"))) == 4
