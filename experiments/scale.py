"""Measures how long a user waits for each command, and for ten times the windows or the people.

    python -m experiments.scale --preset standard --out results/scale

The rows whose names end in `_before` are of the first release. Each measurement has a new process
and an empty compilation cache, and an interrupted run goes on after the last one. The larger inputs
repeat `watch` or are noise, so they say nothing about accuracy. `docs/scale.md` has the scores.
"""

import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from experiments.lib import waits, workloads
from experiments.lib.launch import Setup, launch, quietly

FIRST_RELEASE = "d1f9668"


def measurements(setup: Setup, scratch: Path) -> Iterator[tuple]:
    """Yields the name of each measurement, with its function and that function's arguments."""
    steps, hours, days = (20, 1, 0.1) if setup.quick else (None, 24, 7)
    now = waits.Release(waits.ROOT, scratch / "now", steps)
    releases = {"": now}
    if first := waits.checkout(FIRST_RELEASE, scratch / "first"):
        releases["_before"] = waits.Release(first, scratch / "before", steps)
    for suffix, release in releases.items():
        events = ("--events", scratch / "events.csv") if release is now else ()
        yield f"train{suffix}", release.train
        yield f"predict{suffix}", release.predict, 60
        yield f"predict_{hours}_hours{suffix}", release.predict, 3600 * hours, *events
        yield f"predict_again{suffix}", release.predict_again, 60
    yield "inspect", now.inspect, 60
    if find_spec("tensorflow") and find_spec("ai_edge_litert"):
        yield "predict_tflite", lambda: now.predict(60, suffix=".tflite")
    for length in (days / 7, days):
        yield f"health_{24 * length:.0f}_hours", now.health, length
    if find_spec("actipy"):
        yield f"actipy_{24 * days:.0f}_hours", now.actipy, days
    yield "demo", workloads.measure, workloads.demo, scratch / "demo", steps
    if not setup.quick:
        for method in ("fusion", "metasense"):
            yield f"{method}_step", workloads.measure, workloads.update, method
        for what in ("windows", "people"):
            yield f"train_ten_times_the_{what}", workloads.measure, workloads.train_tenfold, what


def experiment(setup: Setup) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        works = {(name,): quietly(*call) for name, *call in measurements(setup, Path(scratch))}
        for (name,), metrics in setup.run("{}", works).items():
            setup.report.add("watch", name, metrics)
    setup.report.config.update(before=FIRST_RELEASE)


if __name__ == "__main__":
    launch("scale", "Cold starts and scale", experiment)
