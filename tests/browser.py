"""Headless Chromium, driven through its debugging pipe."""

import base64
import fcntl
import itertools
import json
import os
import shutil
import subprocess
from contextlib import contextmanager

from support import wait_until

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
QUIET = ("gpu", "quic", "background-networking", "component-update", "sync", "extensions", "dev-shm-usage")


class Page:
    def __init__(self, commands, replies):
        self._commands, self._replies, self._numbers, self._unread = commands, replies, itertools.count(), b""
        self.events, self._session = [], {}
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Network", "Log", "Runtime"):
            self.call(f"{domain}.enable")
        self.call(
            "Emulation.setDeviceMetricsOverride", width=1366, height=768, deviceScaleFactor=1, mobile=False
        )

    def call(self, method, **params):
        number = next(self._numbers)
        self._commands.write(
            json.dumps({"id": number, "method": method, "params": params} | self._session).encode()
        )
        self._commands.write(b"\0")
        while True:
            while b"\0" not in self._unread:
                chunk = self._replies.read(1 << 16)
                assert chunk, "the browser has ended"
                self._unread += chunk
            text, _, self._unread = self._unread.partition(b"\0")
            if (message := json.loads(text)).get("id") == number:
                return message.get("result", {})
            self.events.append(message)

    def value(self, script):
        return (
            self.call("Runtime.evaluate", expression=script, returnByValue=True)
            .get("result", {})
            .get("value")
        )

    def wait_for(self, text):
        script = f"document.readyState == 'complete' && document.body.innerText.includes({json.dumps(text)})"
        wait_until(lambda: self.value(script))

    def open(self, url, text):
        self.call("Page.navigate", url=url)
        self.wait_for(text)

    def pictures(self):
        """The width of each; 0 for one that failed."""
        return self.value("[...document.images].map(image => image.naturalWidth)")

    def requested(self):
        return [
            e["params"]["request"]["url"]
            for e in self.events
            if e.get("method") == "Network.requestWillBeSent"
        ]

    def screenshot(self, path):
        path.write_bytes(base64.b64decode(self.call("Page.captureScreenshot")["data"]))


@contextmanager
def browser(profile):
    (its_input, commands), (replies, its_output) = os.pipe(), os.pipe()
    ends = [fcntl.fcntl(end, fcntl.F_DUPFD, 10) for end in (its_input, its_output)]
    flags = ["--headless", "--no-first-run", "--remote-debugging-pipe", f"--user-data-dir={profile}"]
    flags += [f"--disable-{name}" for name in QUIET] + ["--no-sandbox"] * (os.geteuid() == 0)
    flags.append("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    wiring = f'exec "$@" 3<&{ends[0]} 4>&{ends[1]}'  # it expects the pipes as descriptors 3 and 4
    command = ["bash", "-c", wiring, "bash", CHROMIUM, *flags]
    with subprocess.Popen(command, pass_fds=ends, stderr=subprocess.DEVNULL) as process:
        for end in (its_input, its_output, *ends):
            os.close(end)
        try:
            with os.fdopen(commands, "wb", 0) as sent, os.fdopen(replies, "rb", 0) as received:
                yield Page(sent, received)
        finally:
            process.terminate()
