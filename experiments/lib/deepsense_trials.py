"""Gives the windows and networks of the DeepSense experiments, and runs the one on activities."""

import functools
import math
import statistics
import tempfile
from pathlib import Path

import metasense_jax as ms
from experiments.lib.charts import bars
from experiments.lib.classifiers import ClassifierTest, confusions_of, rows_of
from experiments.lib.launch import Setup, quietly
from experiments.lib.plain_training import NOISE_ALONE, PLAIN_ADAM, UNAUGMENTED
from metasense_jax.core.cutting import choose_layout, cut
from metasense_jax.datasets.sources import source_recordings
from metasense_jax.evaluation.variant import Variant
from metasense_jax.models.deepsense import PAPER_TRUNK, VARIANTS, DeepSense, Trunk
from metasense_jax.reports.confusion import confusion


def five_seconds(setup: Setup, dataset: str) -> ms.Windows:
    """Returns the data set in windows of five seconds, without overlap.

    The preset `paper` keeps the recordings' median rate, raised to a multiple of 4 Hz so that an
    interval lasts exactly a quarter of a second. The others take at most 50 Hz.
    """
    recordings = source_recordings(dataset, setup.data_dir, ms.ReadOptions())
    if recordings is None:
        return ms.load_windows(dataset, data_dir=setup.data_dir)
    own_hz = round(statistics.median(recording.rate_hz for recording in recordings))
    rate_hz = setup.pick(None, None, 4 * math.ceil(own_hz / 4))
    return ms.load_windows(cut(recordings, choose_layout(recordings, 5.0, rate_hz)))


def augmentation(setup: Setup, augment: bool | None) -> dict[str, float]:
    """Returns the options that `--augment` overrides. The paper's authors add noise alone."""
    if augment is None:
        return setup.pick({}, {}, NOISE_ALONE)
    return {} if augment else UNAUGMENTED


def networks(setup: Setup, steps: int = 500, augment: bool | None = None) -> list[Variant]:
    """Returns DeepSense and its three variants. The `paper` preset has the authors' network."""
    is_paper, less, found = setup.preset == "paper", augmentation(setup, augment), []
    options: dict = setup.pick({"steps": 30}, {"steps": steps}, {"steps": 20_000, **PLAIN_ADAM})
    for variant in ("full", *VARIANTS):
        name = f"deepsense_{variant}".removesuffix("_full")
        trunk = (PAPER_TRUNK if is_paper else Trunk()).clone(variant=variant)
        own = functools.partial(DeepSense, trunk=trunk, shortens=not less, bounded=not is_paper)
        found.append(
            Variant(name, "deepsense", own if is_paper or less else name, **options | less)
        )
    return found[: setup.pick(1, None, None)]


def compare_on_activities(
    setup: Setup, test: ClassifierTest, variants: list[Variant], exported: list[Variant]
) -> None:
    """Reports the scores of the `variants`, and the size and latency of the `exported` ones."""
    dataset, windows, report = test.title, test.windows, setup.report
    jobs = [job for variant in variants for job in test.jobs(variant, [setup.seed])]
    works = {(dataset, v.name): quietly(_export, v, windows) for v in exported}
    records = setup.jobs.results(jobs + setup.jobs_of("{}, {}, exported", works))
    confusions = confusions_of(records[: len(jobs)], by_person=True)
    report.extend(rows_of(dataset, confusions))
    for variant, metrics in zip(exported, records[len(jobs) :], strict=True):
        report.add(dataset, variant.name, metrics)
    report.figures["Accuracy on people who were held out."] = bars(report.rows("accuracy"))
    for name in ("deepsense", "forest"):
        matrix = confusions[name].sum(axis=0)
        report.figures[f"Confusion of {name}."] = confusion({name: matrix}, windows.classes)


def _export(variant: Variant, windows: ms.Windows) -> dict[str, float]:
    """Returns the size and latency of a file. The weights change neither, so it trains one step."""
    two_people = windows.conditions == 0, windows.users == windows.people[-1]
    few = ms.Windows.concatenate([windows[own].first(2) for own in two_people])
    model = ms.train(few, method="deepsense", model=variant.model, steps=1, progress=False)
    with tempfile.TemporaryDirectory() as folder:
        file = ms.export_tflite(model, Path(folder) / "model.tflite")
    return {"size_kb": file.size_bytes / 1000, "predict_ms": file.predict_ms}
