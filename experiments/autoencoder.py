"""Stacked sparse autoencoders on UCI HAR's official split (Li and Trocan 2018, section 4).

    python -m experiments.autoencoder --preset standard --out results/autoencoder

Needs `uci_har`. `docs/autoencoder.md` has the run time and scores. Every network's figure is the
mean of three seeds. `minirocket` needs the bench extra.
"""

import importlib.util
from collections.abc import Sequence
from typing import Any

import numpy as np

from experiments.lib.bars import bars
from experiments.lib.choosing import chosen, methods_flag
from experiments.lib.classifiers import CLASSICAL, Comparison, confusions_of, rows_of
from experiments.lib.launch import Figures, Settings, launch
from metasense_jax.core.results import Results, row
from metasense_jax.datasets import uci_har
from metasense_jax.evaluation.protocol import Variant
from metasense_jax.reports.confusion import confusion
from metasense_jax.systems.health.index import WINDOW_S, health_index


def experiment(settings: Settings, names: Sequence[str] = ()) -> tuple[Results, Figures]:
    signals = uci_har.load(settings.data_dir)
    size: dict[str, Any] = settings.pick(
        {"steps": 20, "pretrain_steps": 20},
        {},
        {"steps": 1000, "pretrain_steps": 1000, "pretrain_windows": 8192},
    )
    of_signals = [
        Variant("sae", "sae", "sae", size),
        Variant("linear_svm", "linear_svm"),
        Variant("linear_svm_on_sae_input", "linear_svm", options={"features": "sae"}),
        Variant("sae_plain_magnitudes", "sae", "sae_paper", size),
        Variant("dbn", "dbn", "sae", size if settings.preset == "paper" else {}),
        Variant("cnn", "deepsense", "cnn", {"steps": 1000}),
        Variant("deepsense", "deepsense"),
        Variant("fusion", "fusion"),
        Variant("filterbank", "filterbank"),
    ]
    if "minirocket" in names or importlib.util.find_spec("aeon"):
        of_signals.append(Variant("minirocket", "minirocket"))
    of_features = [
        v._replace(name=f"{v.name}_features")
        for v in of_signals
        if v.name in ("sae", "linear_svm", "dbn")
    ]
    studies = [(signals, of_signals[: settings.pick(2, None, None)])]
    if settings.preset != "quick":
        studies.append((uci_har.with_features(signals, settings.data_dir), of_features))
    seeds = range(settings.seed, settings.seed + settings.pick(1, 3, 3))
    wanted = chosen([v for _, variants in studies for v in variants], names)
    once = (*CLASSICAL, "minirocket")
    jobs = [
        job
        for windows, variants in studies
        for v in variants
        if v in wanted
        for job in Comparison(windows).jobs(
            "uci_har", uci_har.official(windows), [v], seeds[: 1 if v.method in once else None]
        )
    ]
    records = settings.jobs.results(jobs)
    confusions = confusions_of(records, by_person=False)
    rows = [r for r in rows_of("uci_har", confusions) if r["metric"] != "micro_f1"]
    rows += [
        row("uci_har", n, "train_seconds", [r["seconds"] for r in records if r["name"] == n])
        for n in confusions
    ]
    rows += [
        row("examples", f"sae_{n}_windows", "health_index", health_index(n * WINDOW_S))
        for n in (3000, 750, 150)
    ]
    figures = [
        ("Accuracy on the nine test people.", bars([r for r in rows if r["metric"] == "accuracy"])),
        *(
            (
                f"Windows of {name}, as the mean over seeds.",
                confusion({name: np.mean(stack, axis=0)}, signals.classes, counts=True),
            )
            for name, stack in confusions.items()
            if name in ("sae", "sae_features")
        ),
    ]
    config = {"seeds": list(seeds), "features": len(studies[-1][0].layout.channels)}
    return Results(
        config, rows, ["Intervals are over seeds. The SVMs and minirocket run once."]
    ), figures


if __name__ == "__main__":
    METHODS = methods_flag()
    launch("autoencoder", "Stacked sparse autoencoders", lambda s: experiment(s, METHODS.value))
