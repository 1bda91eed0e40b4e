"""`ivadapt collect` as a process of its own, and its page in Chromium."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import urlencode

import numpy as np
import soundfile
import soxr
from selenium import webdriver
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By

from support.programs import require_program
from support.serving import PATIENCE, Server, eventually
from support.speech import RATE


class Collect(Server):
    def json(self, path, body=None):
        """The status and the reply. A body that is not bytes is sent as JSON."""
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        status, _, text = self.ask(path, data)
        return status, json.loads(text)

    def send_take(self, samples, speaker, prompt, take=1):
        query = urlencode({"speaker": speaker, "prompt": prompt, "take": take, "rate": RATE})
        return self.json(f"/api/takes?{query}", (32767 * samples).astype("<i2").tobytes())

    def queue(self):
        return self.json("/api/queue")[1]["items"]


@contextmanager
def collecting(folder, *flags):
    command = [sys.executable, "-m", "ivadapt", "collect", "--port=0", *flags, folder]
    with (log := folder.with_name("collect.log")).open("w") as file:
        process = subprocess.Popen(command, stderr=file)
    try:
        yield Collect(process, log)
    finally:
        process.terminate()
        try:
            process.wait(PATIENCE)
        finally:
            process.kill()


class Browser:
    """Chromium, whose microphone plays a file from its start whenever a page opens it."""

    def __init__(self, driver, microphone):
        self.driver, self.microphone = driver, microphone

    def __getitem__(self, name):
        return self.driver.find_element(By.ID, name)

    def press(self, *keys):
        ActionChains(self.driver).send_keys(*keys).perform()

    def wait_for(self, name, text):
        eventually(lambda: text in self[name].text)

    def sign_in(self, url, name):
        self.driver.get(url)
        eventually(self["speaker"].is_displayed)
        self["speaker"].send_keys(name + "\n")
        self.wait_for("who", name)

    def record(self, samples):
        """Reload, say the samples, and return what the page then says."""
        padded = np.pad(samples, (RATE // 2, 3 * RATE))
        padded += np.random.default_rng(0).normal(0, 0.004 * np.any(samples), len(padded))
        soundfile.write(self.microphone, soxr.resample(padded, RATE, 48000).clip(-1, 1), 48000)
        self.driver.refresh()
        self.wait_for("microphone", "Record")
        self.press(" ")
        self.wait_for("microphone", "Stop")
        if not np.any(samples):
            self.press(" ")
        return eventually(lambda: (text := self["status"].text) != "Saving…" and text)


@contextmanager
def chromium(folder):
    options = webdriver.ChromeOptions()
    options.binary_location = require_program("chromium", "chromium-browser", "google-chrome")
    for flag in (
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update", "--no-proxy-server"),
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
        *("--use-fake-device-for-media-stream", "--use-fake-ui-for-media-stream"),
        f"--use-file-for-fake-audio-capture={folder}/microphone.wav%noloop",
        f"--user-data-dir={folder}/profile",
    ):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    service = webdriver.ChromeService(require_program("chromedriver"))
    with webdriver.Chrome(options, service) as driver:
        yield Browser(driver, folder / "microphone.wav")
