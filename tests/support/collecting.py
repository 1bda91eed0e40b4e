"""`ivadapt collect` as a process of its own, and its page in Chromium."""

import json
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import urlencode

import numpy as np
import soxr

from support.browser import MICROPHONE_RATE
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


def sign_in(browser, url, name):
    browser.driver.get(url)
    eventually(browser["speaker"].is_displayed)
    browser["speaker"].send_keys(name + "\n")
    browser.wait_for("who", name)


def record(browser, samples):
    """Reload, say the samples, and return what the page then says."""
    padded = np.pad(samples, (RATE // 2, 3 * RATE))
    padded += np.random.default_rng(0).normal(0, 0.004 * np.any(samples), len(padded))
    browser.will_hear(soxr.resample(padded, RATE, MICROPHONE_RATE).clip(-1, 1))
    browser.driver.refresh()
    browser.wait_for("microphone", "Record")
    browser.press(" ")
    browser.wait_for("microphone", "Stop")
    if not np.any(samples):
        browser.press(" ")
    return eventually(lambda: (text := browser["status"].text) != "Saving…" and text)
