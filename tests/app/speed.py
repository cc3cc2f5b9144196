"""Times the page's live step in Chromium: python -m tests.app.speed SITE

SITE is a folder from `metasense app`, without a checkpoint. It is taught four exercises of `watch`,
or two made-up gestures, and then gets a minute of each, one step's samples at a time.
"""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

import metasense_jax as ms
from tests import lifts
from tests.app.phone import QUIET, Phone, served

TIMED = """async () => {
  const { Model } = await import("./model.js");
  const { step } = Model.prototype;
  window.took = [];
  Model.prototype.step = async function (...given) {
    const start = performance.now(), outputs = await step.apply(this, given);
    took.push(performance.now() - start);
    return outputs;
  };
}"""
RATE = 50


def main(folder):
    watch = ms.load_windows("watch")
    own = watch[(watch.users == "p1") & (watch.devices == "right")]
    sets = [own.signals[own.labels == i].reshape(-1, 6)[: 15 * RATE] for i in range(4)]
    model = json.loads(Path(folder, "site.json").read_text())["models"][0]
    span_s = model["step_samples"] / model["rate_hz"]
    size = round(span_s * RATE)
    still = lifts.rest(3, rate_hz=RATE)
    flicks = [np.r_[lifts.moves(n, 1, 1.2, rate_hz=RATE), still] for n in ("curl", "raise")]
    with sync_playwright() as playwright, served(folder) as url:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        for kind, takes in (("Exercises", sets), ("Gestures", flicks)):
            phone = Phone(browser).open(url)
            phone.choose(kind)
            for i, take in enumerate(takes):
                phone.start(f"motion {i}", take, RATE)
                phone.save() if kind == "Exercises" else phone.shows(f"motion {i}\u2069")
            phone.settle().press("Today")
            phone.page.evaluate(TIMED)
            tools, later = phone.context.new_cdp_session(phone.page), np.concatenate(takes * 8)
            for slower in (1, 4):
                tools.send("Emulation.setCPUThrottlingRate", {"rate": slower})
                for start in range(0, 60 * RATE, size):
                    phone.move(later[start : start + size + 1], RATE)
                took = np.array(json.loads(phone.page.evaluate("JSON.stringify(took.splice(0))")))
                print(
                    f"{kind}, CPU {slower}x slower, {len(took)} steps of {span_s:g} s: mean "
                    f"{took.mean():.1f} ms, 99th percentile {np.percentile(took, 99):.1f} ms, "
                    f"worst {took.max():.1f} ms"
                )
            phone.context.close()


if __name__ == "__main__":
    main(sys.argv[1])
