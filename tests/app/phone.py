"""A page in Chromium at a phone's size, and two ways to move it."""

import contextlib
import json
import threading
import time

import numpy as np

import metasense_jax as ms
from metasense_jax.app import serving
from metasense_jax.core.channels import axes
from metasense_jax.core.resample import interpolate

CHANNELS = axes("acc", "gyro")
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]

# Keeps what the page hears and what it answers, apart from the page's own code.
LISTEN = """
window.heard = []; window.answers = []; window.sounds = [];
OscillatorNode.prototype.start = function () { sounds.push(this.frequency.value) };
OscillatorNode.prototype.stop = () => {};
speechSynthesis.speak = ({text}) => text && sounds.push(text);
addEventListener("answer", (event) => answers.push(event.detail));
addEventListener("devicemotion", ({accelerationIncludingGravity: a, rotationRate: r, timeStamp}) =>
  a?.x != null && heard.push([timeStamp / 1000, a.x, a.y, a.z, r?.alpha, r?.beta, r?.gamma]));
"""
# Events sent at once leave pauses on the wall clock. With `patient`, the page overlooks them.
DISPATCH = """([text, patient]) => {
  window.wait ??= setTimeout.bind(window);
  window.setTimeout = (f, ms) => (patient && ms === 1500 ? 0 : wait(f, ms));
  for (const [time, x, y, z, alpha = null, beta = null, gamma = null] of JSON.parse(text)) {
    const event = new DeviceMotionEvent("devicemotion", {
      accelerationIncludingGravity: {x, y, z}, rotationRate: {alpha, beta, gamma}, interval: 16,
    });
    dispatchEvent(Object.defineProperty(event, "timeStamp", {value: 1000 * time}));
  }
  return new Promise((done) => wait(done));  // The steps have run by then.
}"""
HIDE = """(value) => {
  Object.defineProperty(document, "hidden", {value, configurable: true});
  document.dispatchEvent(new Event("visibilitychange"));
}"""


@contextlib.contextmanager
def served(folder):
    with serving.server(folder, 0) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


def at(signals, rate_hz, times):
    return interpolate(np.arange(len(signals)) / rate_hz, signals, times).astype(float)


class Phone:
    """Attributes:
    sign, width: of the acceleration, and the values in a sample, that `move` sends.
    """

    def __init__(self, browser, script="", **options):
        size = {"viewport": {"width": 390, "height": 780}, "is_mobile": True, "has_touch": True}
        # It is about noon there, so that no workout runs into another day.
        zone = {"timezone_id": f"Etc/GMT{time.gmtime().tm_hour - 12:+}", "locale": "en-GB"}
        self.context = browser.new_context(**size | zone | options)
        self.context.set_default_timeout(60_000)
        self.context.add_init_script(LISTEN + script)
        self.page = self.context.new_page()
        self.requests, self.errors, self.questions = [], [], []
        self.context.on("request", lambda request: self.requests.append(request.url))
        self.page.on("pageerror", lambda error: self.errors.append(error))
        self.sign, self.width, self._now = 1, 6, 100.0
        self._random = np.random.default_rng(0)

    def open(self, url=None):
        self.page.goto(url or self.page.url)
        self.page.wait_for_selector("#record:enabled", state="attached")
        return self

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def choose(self, kind):
        self.page.get_by_role("radio", name=kind).check()

    def text(self, selector):
        return self.page.inner_text(selector)

    def texts(self, selector):
        return self.page.locator(selector).all_text_contents()

    def shows(self, text):
        self.page.get_by_text(text).filter(visible=True).first.wait_for()

    def settle(self):
        """Waits until the page has learned its examples."""
        self.page.wait_for_selector("body[aria-busy=false]")
        return self

    def move(self, signals, rate_hz, gap_s=0.0, patient=True, events_hz=60):
        """Sends events at once, with uneven time stamps and a browser's rounding."""
        times = np.arange(0, (len(signals) - 1) / rate_hz, 1 / events_hz)
        times += self._random.uniform(0, 0.008, len(times))
        values = at(signals, rate_hz, times) * np.repeat([self.sign, 180 / np.pi], 3)
        rows = np.c_[self._now + gap_s + times, values.round(1)[:, : self.width]]
        self._now = rows[-1, 0] + 1 / events_hz
        self.page.evaluate(DISPATCH, [json.dumps(rows.tolist()), patient])

    def start(self, label, signals, rate_hz):
        """Records by `move`, after a countdown in which the first sample is held."""
        self.page.fill("#name", label)
        self.move(signals[[0, 0]], 10)
        self.page.press("#name", "Enter")
        self.follow(signals, rate_hz)

    def follow(self, signals, rate_hz):
        """Sends a countdown and a take to the recorder that is open, and ends a set."""
        is_set = self.page.is_visible("#done")
        self.move(signals[[0] * (1 + (5 if is_set else 3))], 1)
        self.move(signals, rate_hz)
        if is_set:
            self.press("Done")

    def record(self, label, signals, rate_hz, count=None):
        """Teaches an exercise, and returns the count that the page offered; 0 if it is timed."""
        self.start(label, signals, rate_hz)
        return self.save(count)

    def save(self, count=None):
        self.page.wait_for_selector("#save:enabled")
        found = 0 if self.page.is_checked("#is-timed") else self.page.input_value("#taught-count")
        if count is not None:
            self.page.set_checked("#is-timed", count == 0)
        if count:
            self.page.fill("#taught-count", str(count))
        self.page.click("#save")
        self.page.wait_for_selector("#save:enabled", state="attached")
        if self.page.is_visible("#doubt"):
            self.questions.append(self.text("#doubt"))
            self.press("Save anyway")
        self.page.wait_for_selector("#review", state="hidden")
        self.settle()
        return int(found)

    def fit_sensors(self):
        """From now on the browser itself sends events, from virtual sensors that `play` sets."""
        self._tools = self.context.new_cdp_session(self.page)
        for sensor in ("accelerometer", "gyroscope", "linear-acceleration"):
            self._tools.send(
                "Emulation.setSensorOverrideEnabled", {"enabled": True, "type": sensor}
            )
        self._read("linear-acceleration", np.zeros(3))
        self.play(np.float32([[0, 0, 9.8, 0, 0, 0]] * 2), 50)

    def play(self, signals, rate_hz, until=None):
        """In real time. `until` is a selector of what ends it early."""
        start, turn = time.monotonic(), 0
        while (now := time.monotonic() - start) < len(signals) / rate_hz:
            values = at(signals, rate_hz, np.array([now]))[0]
            self._read("accelerometer", values[:3])
            self._read("gyroscope", values[3:])
            time.sleep(max(0, now + 0.02 - (time.monotonic() - start)))
            if until and (turn := turn + 1) % 25 == 0 and self.page.query_selector(until):
                return

    def _read(self, sensor, values):
        reading = {"xyz": dict(zip("xyz", values.tolist(), strict=True))}
        self._tools.send(
            "Emulation.setSensorOverrideReadings", {"type": sensor, "reading": reading}
        )

    def forget(self):
        """Starts the record of what the page hears and answers anew."""
        self.page.evaluate("() => { heard = []; answers = []; sounds = [] }")
        return self

    def heard(self):
        """The events since then, in the library's units."""
        rows = np.array(json.loads(self.page.evaluate("JSON.stringify(heard)")), float)
        signals = (rows[:, 1:] * np.repeat([self.sign, np.pi / 180], 3))[:, : self.width]
        return rows[0, 0], ms.Recording(rows[:, 0] - rows[0, 0], signals, CHANNELS[: self.width])

    def answers(self):
        return self.page.evaluate("answers")

    def hide(self, is_hidden=True):
        self.page.evaluate(HIDE, is_hidden)

    def log(self):
        """Today's rows, the earliest first: each one's name, and its count or length."""
        names, amounts = (self.texts(f"#log {part}")[::-1] for part in ("b", "strong"))
        return list(zip(names, amounts, strict=True))

    def download(self, folder, what="examples"):
        self.press("Teach" if what == "examples" else "History")
        with self.page.expect_download() as started:
            self.press(f"Download {what}")
        started.value.save_as(path := folder / started.value.suggested_filename)
        return path

    def pick(self, button, path):
        with self.page.expect_file_chooser() as chooser:
            self.page.get_by_role("button", name=button).first.click()
        chooser.value.set_files(path)

    def load(self, path):
        """Imports examples, and goes to the view that counts."""
        self.press("Teach")
        self.pick("Import examples", path)
        self.shows("Imported")
        self.settle().press("Today")
        return self
