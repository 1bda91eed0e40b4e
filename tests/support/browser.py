"""Chromium, whose microphone plays a file."""

import os
from contextlib import contextmanager

import soundfile
from selenium import webdriver
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By

from support.programs import require_program
from support.serving import eventually

MARKUP = "<img id=injected src=x>"
MICROPHONE_RATE = 48000


class Browser:
    def __init__(self, driver, microphone):
        self.driver, self.run, self._microphone = driver, driver.execute_script, microphone

    def __getitem__(self, name):
        return self.driver.find_element(By.ID, name)

    def press(self, *keys):
        ActionChains(self.driver).send_keys(*keys).perform()

    def wait_for(self, name, text):
        try:
            eventually(lambda: text in self[name].text)
        except AssertionError:
            raise AssertionError(f"{name} has no {text!r}: {self[name].text!r}") from None

    def will_hear(self, samples):
        """They play from their start whenever a page opens the microphone."""
        soundfile.write(self._microphone, samples, MICROPHONE_RATE)

    def fits_a_phone(self, name):
        """Whether a dark screen of 390 px holds the page, with no word broken across lines.

        SCREENSHOTS names a folder for pictures to look at.
        """
        send, folder = self.driver.execute_cdp_cmd, os.environ.get("SCREENSHOTS")
        size = {"width": 390, "height": 900, "deviceScaleFactor": 1, "mobile": True}
        send("Emulation.setDeviceMetricsOverride", size)
        dark = {"features": [{"name": "prefers-color-scheme", "value": "dark"}]}
        send("Emulation.setEmulatedMedia", dark)
        fits = self.run(
            """return document.documentElement.scrollWidth <= 390 && [...document
            .querySelectorAll(".words > *")].every(word => word.getClientRects().length === 1)"""
        )
        if folder:
            self.driver.save_screenshot(f"{folder}/{name}-phone.png")
        send("Emulation.clearDeviceMetricsOverride", {})
        send("Emulation.setEmulatedMedia", {})
        if folder:
            self.driver.save_screenshot(f"{folder}/{name}.png")
        return fits


@contextmanager
def chromium(folder, loop=False):
    options = webdriver.ChromeOptions()
    options.binary_location = require_program("chromium", "chromium-browser", "google-chrome")
    for flag in (
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update", "--no-proxy-server"),
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
        *("--use-fake-device-for-media-stream", "--use-fake-ui-for-media-stream"),
        f"--use-file-for-fake-audio-capture={folder}/microphone.wav{'' if loop else '%noloop'}",
        "--window-size=1200,900",
        f"--user-data-dir={folder}/profile",
    ):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    service = webdriver.ChromeService(require_program("chromedriver"))
    with webdriver.Chrome(options, service) as driver:
        yield Browser(driver, folder / "microphone.wav")
