"""Runs the few-shot protocol for `few_shot` and `meta_ablation`, and draws the ablation."""

from collections.abc import Sequence

from experiments.lib.charts import bars, curves
from experiments.lib.grouping import grouped
from experiments.lib.launch import Setup
from experiments.lib.study_report import StudyReport
from metasense_jax.core.windows import Windows
from metasense_jax.datasets.sources import folds_of
from metasense_jax.evaluation.protocol import Protocol, Variant
from metasense_jax.evaluation.study import Study

NO_AUGMENTATION = {"rotation_degrees": 0.0, "gain_spread": 0.0, "warp_spread": 0.0}


def run_protocol(
    setup: Setup,
    dataset: str,
    windows: Windows,
    variants: Sequence[Variant],
    shots: Sequence[int],
    folds: int | None,
) -> Study:
    """Returns the study of the first `folds` folds, after adding its rows to the report."""
    splits = dict(enumerate(folds_of(dataset, windows)[:folds]))
    protocol = Protocol(windows, shots, setup.pick(2, 10, 10), setup.seed)
    study = Study(dataset, windows.classes, setup.jobs.results(protocol.jobs(splits, variants)))
    setup.report.config.update(data=dataset, folds=list(splits), episodes=protocol.episodes)
    setup.report.extend(study.rows())
    setup.report.notes += study.notes()
    return study


def draw_ablation(report: StudyReport) -> None:
    """Draws the accuracy at one shot: by variant, and against the steps and time of adaptation."""
    accuracy = {r["method"]: r for r in report.rows("accuracy") if r["shots"] == 1}
    adapt_ms = {r["method"]: r["value"] for r in report.rows("adapt_ms") if r["shots"] == 1}
    steps = {name: int(name.split("_")[-2]) for name in accuracy if name.endswith("_steps")}
    caption = "One shot. Labels are shuffled in the three variants of tasks."
    report.figures[caption] = bars([r for name, r in accuracy.items() if name not in steps])
    for title, x in (("Adaptation steps", steps), ("Milliseconds to adapt", adapt_ms)):
        if lines := grouped((n.rsplit("_", 2)[0], (x[n], accuracy[n]["value"])) for n in steps):
            caption = f"Accuracy at one shot against {title.lower()}."
            report.figures[caption] = curves(lines, title, "Accuracy", log_x=True)
