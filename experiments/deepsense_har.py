"""DeepSense on activities, with people held out (Yao et al. 2017, section 5.3.2 and 5.4).

    python -m experiments.deepsense_har --preset standard --dataset hapt --out results/deepsense_har

`docs/deepsense.md` has the run time and scores. Latencies need the `tflite` extra.
"""

import functools
import importlib.util
import tempfile
from pathlib import Path
from typing import Any

from absl import flags

import metasense_jax as ms
from experiments.lib.bars import bars
from experiments.lib.classifiers import Comparison, confusions_of, rows_of
from experiments.lib.launch import Figures, Settings, launch
from metasense_jax.core.cutting import choose_layout, cut
from metasense_jax.core.results import Results, row
from metasense_jax.core.splits import by_person
from metasense_jax.datasets.sources import source_recordings
from metasense_jax.evaluation.jobs import Job
from metasense_jax.evaluation.protocol import Variant
from metasense_jax.models.deepsense import PAPER_TRUNK, VARIANTS, DeepSense
from metasense_jax.reports.confusion import confusion
from metasense_jax.training.run import Run

SECONDS = 5.0


def five_seconds(dataset: str, data_dir: str | None) -> ms.Windows:
    """Windows without overlap."""
    recordings = source_recordings(dataset, data_dir, ms.ReadOptions())
    if recordings is None:
        return ms.load_windows(dataset, data_dir=data_dir)
    return ms.load_windows(cut(recordings, choose_layout(recordings, SECONDS, None)))


def networks(settings: Settings, steps: int = 500) -> list[Variant]:
    """DeepSense and its three variants. The `paper` preset has the authors' widths."""
    found = []
    for variant in ("full", *VARIANTS):
        name = f"deepsense_{variant}".removesuffix("_full")
        wide = functools.partial(DeepSense, trunk=PAPER_TRUNK.clone(variant=variant))
        model = wide if settings.preset == "paper" else name
        found.append(Variant(name, "deepsense", model, {"steps": settings.pick(30, steps, 20_000)}))
    return found[: settings.pick(1, None, None)]


def on_device(variant: Variant, windows: ms.Windows, run: Run) -> dict[str, float]:
    """Size and latency do not depend on the weights, so one step of training is enough."""
    model = ms.train(windows, method="deepsense", model=variant.model, steps=1, progress=False)
    with tempfile.TemporaryDirectory() as folder:
        report = ms.export_tflite(model, Path(folder) / "model.tflite")
    return {"size_kb": report.size_bytes / 1000, "predict_ms": report.predict_ms}


def experiment(settings: Settings, dataset: str | None) -> tuple[Results, Figures]:
    dataset = dataset or "hapt"
    windows = five_seconds(dataset, settings.data_dir)
    people = len(windows.people)
    splits = by_person(windows, settings.pick(3, 3 if people > 10 else 2, people))
    rbm: dict[str, Any] = settings.pick({}, {}, {"steps": 1000, "pretrain_steps": 10_000})
    others = [
        Variant("forest", "random_forest"),
        Variant("svm", "svm"),
        Variant("dbn", "dbn", "sae_spectra", rbm),
        Variant("dbn_multi_sensor", "dbn", "sae_by_sensor", rbm),
    ]
    variants = networks(settings) + others[: settings.pick(1, None, None)]
    jobs = Comparison(windows).jobs(
        dataset, splits[: settings.pick(1, None, None)], variants, [settings.seed]
    )
    measured = (
        networks(settings)
        if settings.preset != "quick" and importlib.util.find_spec("ai_edge_litert")
        else []
    )
    few = windows[windows.conditions == 0].first(2)
    few = ms.Windows.concatenate([few, windows[windows.users == windows.people[-1]].first(2)])
    exports = [
        Job(f"{v.name}, exported", [dataset, settings.preset], functools.partial(on_device, v, few))
        for v in measured
    ]
    records = settings.jobs.results(jobs + exports)
    confusions = confusions_of(records[: len(jobs)], by_person=True)
    rows = rows_of(dataset, confusions)
    for variant, found in zip(measured, records[len(jobs) :], strict=True):
        rows += [row(dataset, variant.name, metric, value) for metric, value in found.items()]
    notes = [
        "Intervals are over people. Latency is LiteRT's on one thread here; energy is not measured."
    ]
    figures = [
        (
            "Accuracy on people who were held out.",
            bars([r for r in rows if r["metric"] == "accuracy"]),
        ),
        *(
            (
                f"Confusion of {name}.",
                confusion({name: confusions[name].sum(axis=0)}, windows.classes),
            )
            for name in ("deepsense", "forest")
        ),
    ]
    return Results(
        {"data": dataset, "folds": len(splits), "window_seconds": windows.layout.seconds},
        rows,
        notes,
    ), figures


if __name__ == "__main__":
    DATASET = flags.DEFINE_string("dataset", None, "hapt, dsa, hhar, or anything for --data.")
    launch("deepsense_har", "DeepSense: activities", lambda s: experiment(s, DATASET.value))
