"""The page in Chromium."""

import signal

import pytest
import soundfile
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select

from ivadapt import Recognizer
from support.browser import MARKUP, MICROPHONE_RATE, chromium
from support.calls import FILES, MODEL, RATE, WORDS, call
from support.serving import eventually, serving

FILE = FILES / "synthetic.flac"
WATCH = """
window.partials = [];
const partial = document.getElementById("partial");
new MutationObserver(() => partials.push(partial.textContent)).observe(partial, {childList: true});
window.tracks = [];
const open = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
navigator.mediaDevices.getUserMedia = async wanted => {
  const stream = await open(wanted);
  tracks.push(...stream.getTracks());
  return stream;
};
"""
DROP = """
const dataTransfer = new DataTransfer();
for (const [name, bytes] of arguments) {
  dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
}
document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
"""
SKIP_A_MINUTE = "const now = performance.now.bind(performance); performance.now = () => now() + 6e4"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    """The sentence loops, so a turn that a busy machine garbles is followed by another."""
    with chromium(tmp_path_factory.mktemp("browser"), loop=True) as opened:
        opened.will_hear(call(rate=MICROPHONE_RATE, pause=0.6))
        yield opened


@pytest.fixture
def page(browser, server):
    browser.driver.get(server.url)
    browser.driver.get_log("browser")
    browser.wait_for("status", "Ready")
    browser.run(WATCH)
    return browser


def texts(page, selector=".words"):
    script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent.trim())"
    return page.run(script, f"#results {selector}")


def focus(page):
    return page.run("return document.activeElement.id")


def microphone_is_on(page):
    return page.run("return tracks.some(track => track.readyState === 'live')")


def test_a_call_shows_partials_and_obeys_phrases_as_they_are_typed(page, server):
    page["phrases"].send_keys(f"{WORDS}\nfind luton\n")
    page["microphone"].send_keys(Keys.ENTER)
    eventually(lambda: WORDS in texts(page))
    assert "% sure" in texts(page, ".facts")[0] and focus(page) == "microphone"
    assert any(text.startswith("find") for text in page.run("return partials"))
    assert page.fits_a_phone("call")

    Select(page["reject"]).select_by_visible_text("Force a choice")
    page["phrases"].send_keys("水")
    page.wait_for("status", "水")
    page["phrases"].send_keys(Keys.CONTROL, "a", Keys.NULL, "caps in luton")
    eventually(lambda: texts(page)[0] == "caps in luton")
    assert (focus(page), page["status"].text) == ("phrases", "Listening.")

    page["microphone"].click()
    page.wait_for("status", "Stopped")
    assert not microphone_is_on(page) and page.driver.get_log("browser") == []
    loaded = page.run("return performance.getEntriesByType('resource').map(entry => entry.name)")
    assert loaded and all(url.startswith(f"{server.url}/") for url in loaded)


def test_each_file_keeps_its_name_and_its_words_or_its_error(page):
    audio = list(FILE.read_bytes())
    page.run(DROP, ["a.wav", [1, 2, 3]], ["b.flac", audio], ["c.flac", audio[: len(audio) // 2]])
    page.wait_for("status", "Could not recognise 2 of 3 files")
    assert texts(page, "h3") == ["a.wav", "b.flac", "c.flac"] and texts(page) == [WORDS]
    first, second, third = texts(page, ".note")
    assert first and not second and third and first != third

    page["phrases"].send_keys("in")
    page["file"].send_keys(str(FILE))
    page.wait_for("status", "Recognised synthetic.flac")
    assert texts(page) == ["[unk]", WORDS] and "rejected" in texts(page, ".facts")[0]
    assert page.fits_a_phone("files")


def test_a_short_file_is_not_cut_at_its_pauses(page, tmp_path):
    soundfile.write(file := tmp_path / "twice.wav", call(2), RATE)
    page["file"].send_keys(str(file))
    assert eventually(lambda: texts(page)) == [Recognizer(MODEL).transcribe_file(file).text]


def test_the_systems_and_unk_are_explained(page):
    assert "[unk], for “unknown”" in page["settings"].text
    for system, explanation in (("si", "does not adapt"), ("cluster", "speaker clusters")):
        Select(page["system"]).select_by_visible_text(system)
        page.wait_for("system-note", explanation)


def test_no_row_vanishes_and_words_and_file_names_stay_whole_text(page):
    words = f"internationalisation {MARKUP}"
    segment = {"start": 0, "text": words, "unadapted": MARKUP, "confidence": 1, "rejected": False}
    page.run("fetch = async () => Response.json({segments: arguments[0]})", [segment] * 300)
    page.run(DROP, [MARKUP, []])
    page.wait_for("status", f"Recognised {MARKUP}")
    assert texts(page) == [words] * 300 and texts(page, "h3") == [MARKUP]
    assert texts(page, ".unadapted")[0] == f"Before adaptation: {MARKUP}"
    assert not page.run("return document.getElementById('injected')")
    assert page.fits_a_phone("long-words")


def test_a_wrong_token_and_a_frozen_or_stopped_server_are_called_so(browser, tmp_path):
    with serving(tmp_path, "--token=secret", "--adapt=si") as server:
        browser.driver.get(server.url)
        browser.run(WATCH)
        browser.wait_for("status", "Enter the token")
        browser.press("guess", Keys.ENTER)
        browser.wait_for("status", "That token is wrong")
        assert browser.fits_a_phone("token")
        browser["microphone"].click()
        eventually(lambda: focus(browser) == "token")
        assert "wrong" in browser["status"].text and not browser.run("return tracks.length")
        browser.press("secret", Keys.ENTER)
        browser.wait_for("status", "Ready")

        def speak():
            browser.press(Keys.ENTER)
            browser.wait_for("status", "Listening")
            assert microphone_is_on(browser)

        speak()
        server.process.send_signal(signal.SIGSTOP)
        try:
            browser.wait_for("status", "not answering")
            browser.run(SKIP_A_MINUTE)
            browser.wait_for("status", "the microphone is off")
            assert not microphone_is_on(browser)
        finally:
            server.process.send_signal(signal.SIGCONT)
        speak()
        server.process.kill()
        browser.wait_for("status", "cannot be reached")
    assert not microphone_is_on(browser)
    opened = browser.run("return tracks.length")
    browser.press(Keys.ENTER)
    browser.wait_for("status", "cannot be reached")
    assert browser.run("return tracks.length") == opened
