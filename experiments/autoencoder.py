"""Scores stacked sparse autoencoders on UCI HAR's official split (Li and Trocan 2018, section 4).

    python -m experiments.autoencoder --preset standard --out results/autoencoder

It needs `uci_har`. `docs/autoencoder.md` has the run time and scores. Every network's figure is the
mean of three seeds. `minirocket` needs the bench extra.
"""

import importlib.util

from experiments.lib.choosing import chosen
from experiments.lib.launch import Setup, launch, methods_flag
from experiments.lib.official_split import compare_on_uci_har
from experiments.lib.plain_training import PLAIN_ADAM, UNAUGMENTED
from metasense_jax.evaluation.variant import Variant
from metasense_jax.systems.health.index import WINDOW_S, health_index

# Table 1's epochs, on every window. The paper gives no penalty for the fine-tuning.
PAPER = {"steps": 1000, "pretrain_steps": 1000, "pretrain_windows": 8192, "weight_decay": 0.0}


def variants(setup: Setup, with_minirocket: bool) -> list[Variant]:
    """Returns every row. One whose name ends in `_features` gets the data set's own features."""
    size: dict = setup.pick({"steps": 20, "pretrain_steps": 20}, {}, PAPER)
    plain: dict = setup.pick({}, {}, PLAIN_ADAM | UNAUGMENTED)
    papers = "sae_paper_signals", "sae_paper_features"
    on_signals, on_features = papers if setup.preset == "paper" else ("sae", "sae")
    return [
        Variant("sae", "sae", on_signals, **size),
        Variant("linear_svm", "linear_svm"),
        Variant("linear_svm_on_sae_input", "linear_svm", features="sae"),
        Variant("sae_plain_magnitudes", "sae", "sae_paper", **size),
        *(Variant(name, "sae", name, **size) for name in papers if setup.preset != "paper"),
        Variant("dbn", "dbn", on_signals, **size),
        Variant("cnn", "deepsense", "cnn", steps=setup.pick(1000, 1000, 10_000), **plain),
        Variant("deepsense", "deepsense"),
        Variant("fusion", "fusion"),
        Variant("filterbank", "filterbank"),
        *([Variant("minirocket", "minirocket")] if with_minirocket else []),
        Variant("sae_features", "sae", on_features, **size),
        Variant("linear_svm_features", "linear_svm"),
        Variant("dbn_features", "dbn", on_features, **size),
    ][: setup.pick(2, None, None)]


def experiment(setup: Setup, methods: list[str]) -> None:
    every = variants(setup, "minirocket" in methods or bool(importlib.util.find_spec("aeon")))
    seeds = range(setup.seed, setup.seed + setup.pick(1, 3, 3))
    compare_on_uci_har(setup, chosen(every, methods), seeds)
    for windows in (3000, 750, 150):
        index = health_index(windows * WINDOW_S)
        setup.report.add("examples", f"sae_{windows}_windows", {"health_index": index})


if __name__ == "__main__":
    launch("autoencoder", "Stacked sparse autoencoders", experiment, methods_flag())
