"""Scores DeepSense on activities, with people held out (Yao et al. 2017, sections 5.3.2 and 5.4).

    python -m experiments.deepsense_har --preset standard --dataset hapt --out results/deepsense_har

`docs/deepsense.md` has the run time and scores. Latencies need the `tflite` extra. The
paper's data is `--dataset hhar_all`.
"""

import importlib.util

from experiments.lib.classifiers import ClassifierTest
from experiments.lib.deepsense_trials import compare_on_activities, five_seconds, networks
from experiments.lib.launch import Setup, dataset_flag, launch
from experiments.lib.plain_training import augment_flag
from metasense_jax.core.splits import by_person
from metasense_jax.evaluation.variant import Variant


def baselines(setup: Setup) -> list[Variant]:
    size = setup.pick({}, {}, {"steps": 1000, "pretrain_steps": 10_000})
    return [
        Variant("forest", "random_forest"),
        Variant("svm", "svm"),
        Variant("dbn", "dbn", "sae_spectra", **size),
        Variant("dbn_multi_sensor", "dbn", "sae_by_sensor", **size),
    ][: setup.pick(1, None, None)]


def experiment(setup: Setup, dataset: str, augment: bool | None) -> None:
    windows, own = five_seconds(setup, dataset), networks(setup, augment=augment)
    people = len(windows.people)
    splits = by_person(windows, setup.pick(3, 3 if people > 10 else 2, people))
    test = ClassifierTest(dataset, windows, splits[: setup.pick(1, None, None)])
    can_export = not setup.quick and importlib.util.find_spec("ai_edge_litert")
    compare_on_activities(setup, test, own + baselines(setup), own if can_export else [])
    seconds = windows.layout.seconds
    setup.report.config.update(augment=augment, rate_hz=windows.layout.rate_hz)
    setup.report.config.update(data=dataset, folds=len(splits), window_seconds=seconds)
    setup.report.notes.append(
        "Intervals are over people. Latency is LiteRT's on one thread here; energy is not measured."
    )


if __name__ == "__main__":
    launch(
        "deepsense_har", "DeepSense: activities", experiment, dataset_flag("hapt"), augment_flag()
    )
