"""What a user waits for, beside the first release; and ten times the windows and the people.

    python -m experiments.scale --preset standard --out results/scale

Each measurement has a new process and an empty compilation cache, and an interrupted run goes on
after the last one. The larger inputs repeat `watch` or are noise, so they say nothing about
accuracy. `docs/scale.md` has the run time and scores.
"""

import dataclasses
import functools
import importlib.util
import os
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import metasense_jax as ms
from experiments.lib import waits
from experiments.lib.launch import Figures, Settings, alone, launch
from experiments.reading import RATE_HZ, write_recording
from metasense_jax.core.results import Results, median_ms, row
from metasense_jax.evaluation.jobs import Job
from metasense_jax.methods.inputs import table_of

Measured = dict[str, float]
FIRST_RELEASE = "d1f9668"


def enlarged(grow: str) -> ms.Windows:
    windows, random = ms.load_windows("watch"), np.random.default_rng(0)
    copies = [windows]
    for i in range(1, 10 if grow else 1):
        noise = random.normal(0, 0.05, windows.signals.shape).astype(np.float32)
        names: dict[str, Any] = {"recordings": np.char.add(windows.recordings, f"_{i}")}
        if grow == "people":
            names["users"] = np.char.add(windows.users, f"_{i}")
        copies.append(dataclasses.replace(windows, signals=windows.signals + noise, **names))
    return ms.Windows.concatenate(copies)


def train(grow: str, steps: int | None) -> Measured:
    options: dict[str, Any] = {"steps": steps} if steps else {}
    windows = enlarged(grow)
    ms.train(windows, progress=False, **options)
    return {"windows": len(windows)}


def demo(folder: Path, steps: int | None) -> Measured:
    ms.demo(folder, steps=steps, progress=False)
    return {}


def step(name: str) -> Measured:
    """What decides how far one update scales: its time, and the bytes that devices exchange."""
    import jax

    from metasense_jax.evaluation.protocol import Variant
    from metasense_jax.training.devices import configure, replicate

    configure()
    windows, key = ms.load_windows("watch"), jax.random.key(0)
    method: Any = Variant(name, name).build(windows)
    variables = replicate(method.init(key, windows))
    tasks = jax.jit(method.sample)(key, table_of(windows))
    start = time.perf_counter()
    gradient = jax.jit(method.gradient).lower(variables, tasks).compile()
    return {
        "compile_seconds": time.perf_counter() - start,
        "step_ms": median_ms(lambda: jax.block_until_ready(gradient(variables, tasks)), 21),
        "gradient_kb": sum(leaf.nbytes for leaf in jax.tree.leaves(variables["params"])) / 1000,
    }


def in_process(cache: Path, work: Callable[..., Measured], *arguments: Any) -> Measured:
    start = time.perf_counter()  # The process's start and its imports count.
    found, peak = alone(_with_cache, cache, work, *arguments)
    return found | {"seconds": time.perf_counter() - start, "peak_memory_mb": peak}


def _with_cache(cache: Path, work: Callable[..., Measured], *arguments: Any) -> Measured:
    os.environ["XDG_CACHE_HOME"] = str(cache)
    with warnings.catch_warnings(action="ignore"):
        return work(*arguments)


@dataclasses.dataclass(frozen=True)
class Desk:
    """One release's commands, with the files that they need, each made when first asked for."""

    source: Path
    folder: Path
    steps: int | None

    def run(self, *words: object, cache: Path | None = None) -> Measured:
        return waits.command(self.source, cache or self.empty_cache(), *words)

    def empty_cache(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.folder))

    def train(self) -> Measured:
        steps = ("--steps", self.steps) if self.steps else ()
        return self.run(
            "train", "--data", "watch", "--out", self.folder / "model", "--overwrite", *steps
        )

    def predict(
        self, seconds: int, *more: object, suffix: str = "", cached: bool = False
    ) -> Measured:
        """The median of three runs, unless they are long."""
        model, cache = self._model(suffix), self.empty_cache() if cached else None
        words = "--checkpoint", model, "--data", self._csv(seconds), "--out", self.folder / "p.csv"
        count = cached + (3 if seconds < 3600 else 1)
        return _median(
            [self.run("predict", *words, *more, cache=cache) for _ in range(count)][cached:]
        )

    def inspect(self, seconds: int) -> Measured:
        return _median([self.run("inspect", self._csv(seconds)) for _ in range(3)])

    def health(self, days: float) -> Measured:
        if not (model := self.folder / "wrist").exists():
            watch = ms.load_windows("watch")
            classes = ("walking", "upstairs", "downstairs", "sitting", "standing", "lying", "other")
            wrist = ms.Windows.from_arrays(
                watch.signals[..., :3], np.array(classes)[watch.labels], watch.users,
                rate_hz=watch.layout.rate_hz, channels=watch.layout.channels[:3],
            )  # fmt: skip
            ms.train(wrist, out=model, steps=20, progress=False)  # Its weights do not matter here.
        out = self.folder / "health"
        return self.run("health", "--checkpoint", model, "--data", self.cwa(days), "--out", out)

    def cwa(self, days: float) -> Path:
        if not (path := self.folder / f"{days}_days.cwa").exists():
            signal = ms.load_windows("watch").signals[..., :3].reshape(-1, 3)
            waits.write_cwa(path, signal.repeat(2, axis=0), days)
        return path

    def _csv(self, seconds: int) -> Path:
        if not (path := self.folder.parent / f"{seconds}_seconds.csv").exists():
            write_recording(path, seconds * RATE_HZ, 0)
        return path

    def _model(self, suffix: str) -> Path:
        if not (model := self.folder / "model").exists():
            self.train()
        if not (path := model.with_suffix(suffix)).exists():
            self.run("export", "--checkpoint", model, "--out", path)
        return path


def _median(runs: list[Measured]) -> Measured:
    return {metric: float(np.median([run[metric] for run in runs])) for metric in runs[0]}


def cases(scratch: Path, settings: Settings) -> dict[str, Callable[[], Measured]]:
    steps, hours, days = settings.pick((20, 1, 0.1), (None, 24, 7), (None, 24, 7))
    for name in ("now", "before"):
        (scratch / name).mkdir(exist_ok=True)
    now, first = (
        Desk(waits.ROOT, scratch / "now", steps),
        waits.checkout(FIRST_RELEASE, scratch / "first"),
    )
    desks = {"": now} | ({"_before": Desk(first, scratch / "before", steps)} if first else {})
    bouts = {"": ("--events", scratch / "events.csv")}
    found: dict[str, Any] = {}
    for when, desk in desks.items():
        found[f"train{when}"] = desk.train
        found[f"predict{when}"] = functools.partial(desk.predict, 60)
        found[f"predict_again{when}"] = functools.partial(desk.predict, 60, cached=True)
        found[f"predict_{hours}_hours{when}"] = functools.partial(
            desk.predict, 3600 * hours, *bouts.get(when, ())
        )
    found = dict(sorted(found.items(), key=lambda case: (case[0][0] != "t", case[0])))
    found["inspect"] = functools.partial(now.inspect, 60)
    if all(map(importlib.util.find_spec, ("tensorflow", "ai_edge_litert"))):
        found["predict_tflite"] = functools.partial(now.predict, 60, suffix=".tflite")
    for length in (days / 7, days):
        found[f"health_{24 * length:.0f}_hours"] = functools.partial(now.health, length)
    if importlib.util.find_spec("actipy"):
        found[f"actipy_{24 * days:.0f}_hours"] = lambda: waits.actipy(now.cwa(days))
    works: dict[str, Any] = {
        "demo": (demo, scratch / "demo", steps),
        "fusion_step": (step, "fusion"),
        "metasense_step": (step, "metasense"),
        "train_ten_times_the_windows": (train, "windows", steps),
        "train_ten_times_the_people": (train, "people", steps),
    }
    for name, work in list(works.items())[: settings.pick(1, None, None)]:
        found[name] = functools.partial(in_process, now.empty_cache(), *work)
    return found


def experiment(settings: Settings) -> tuple[Results, Figures]:
    with tempfile.TemporaryDirectory() as scratch:
        works = cases(Path(scratch), settings)
        jobs = [Job(name, settings.preset, lambda _, w=w: w()) for name, w in works.items()]  # type: ignore[misc]
        measured = dict(zip(works, settings.jobs.results(jobs), strict=True))
    rows = [
        row("watch", n, *figure) for n, figures in measured.items() for figure in figures.items()
    ]
    return Results({"before": FIRST_RELEASE}, rows), ()


if __name__ == "__main__":
    launch("scale", "Cold starts and scale", experiment)
