"""The page in Chromium, whose microphone plays a file."""

import os

import pytest
import soundfile
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

from support.calls import FILES, WORDS, call
from support.programs import require_program
from support.serving import eventually

MARKUP = "<img id=injected src=x>"
WATCH_PARTIALS = """
window.partials = [];
const partial = document.getElementById("partial");
new MutationObserver(() => partials.push(partial.textContent)).observe(partial, {childList: true});
"""
DROP = """
const dataTransfer = new DataTransfer();
dataTransfer.items.add(new File([new Uint8Array(arguments[1])], arguments[0]));
document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
"""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    folder = tmp_path_factory.mktemp("browser")
    soundfile.write(folder / "microphone.wav", call(rate=48000, pause=1.5), 48000)
    options = webdriver.ChromeOptions()
    options.binary_location = require_program("chromium", "chromium-browser", "google-chrome")
    for flag in (
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update", "--no-proxy-server"),
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
        *("--use-fake-device-for-media-stream", "--use-fake-ui-for-media-stream"),
        f"--use-file-for-fake-audio-capture={folder}/microphone.wav",
        f"--user-data-dir={folder}/profile",
    ):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    service = webdriver.ChromeService(require_program("chromedriver"))
    with webdriver.Chrome(options, service) as driver:
        yield driver


class Page:
    def __init__(self, driver):
        self.driver, self.run = driver, driver.execute_script

    def __getitem__(self, name):
        return self.driver.find_element(By.ID, name)

    def rows(self):
        """Unadapted words, adapted words and confidence; the newest row first."""
        return self.run(
            """return [...document.getElementById("results").rows]
            .map(row => [...row.cells].slice(1).map(cell => cell.textContent.trim()))"""
        )

    def wait_for(self, status):
        eventually(lambda: status in self["status"].text)


@pytest.fixture
def page(browser, server):
    browser.get(server.url)
    browser.get_log("browser")
    (opened := Page(browser)).wait_for("Ready")
    return opened


def test_speaking_shows_partials_and_then_both_results(page, server):
    page.run(WATCH_PARTIALS)
    page["phrases"].send_keys(f"{WORDS}\nfind luton\n")
    page["microphone"].click()
    # The file plays in a loop, so a turn that a busy machine garbles is followed by another.
    row = eventually(lambda: next((row for row in page.rows() if row[:2] == [WORDS] * 2), None))
    assert row[2].endswith("%")
    assert any(text.startswith("find") for text in page.run("return partials"))
    page["phrases"].clear()
    page["phrases"].send_keys("caps in luton\t")
    eventually(lambda: page.rows()[0][1] == "caps in luton")
    page["microphone"].click()
    page.wait_for("Stopped")
    assert page.driver.get_log("browser") == []
    loaded = page.run("return performance.getEntriesByType('resource').map(one => one.name)")
    assert loaded and all(url.startswith(f"{server.url}/") for url in loaded)


def test_a_file_is_chosen_or_dropped_and_may_be_rejected(page):
    Select(page["grammar"]).select_by_visible_text("towns")
    page["file"].send_keys(str(FILES / "synthetic.flac"))
    assert eventually(page.rows)[0][:2] == [WORDS, WORDS]
    page["phrases"].send_keys("in")
    page["reject"].click()
    page.run(DROP, "again.flac", list((FILES / "synthetic.flac").read_bytes()))
    page.wait_for("Recognised again.flac")
    assert page.rows()[0][1:] == ["[unk]", "rejected"]
    for width in (400, 1280):
        page.driver.set_window_size(width, 800)
        assert page.run("const e = document.documentElement; return e.scrollWidth <= e.clientWidth")


def test_words_and_file_names_stay_text(page):
    page.run(DROP, MARKUP, [1, 2, 3])
    page.wait_for(f"{MARKUP}: ")
    segment = {"start": 0, "text": MARKUP, "unadapted": MARKUP, "confidence": 1, "rejected": False}
    page.run("fetch = async () => Response.json({segments: [arguments[0]]})", segment)
    page.run(DROP, "a.wav", [])
    assert eventually(page.rows) == [[MARKUP, MARKUP, "100%"]]
    assert page.driver.find_elements(By.ID, "injected") == []
