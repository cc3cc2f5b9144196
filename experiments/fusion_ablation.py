"""Measures what each part of `fusion` adds, at one shot.

    python -m experiments.fusion_ablation --preset standard --out results/fusion_ablation

It needs `dsa` and `hapt`, and writes a study for each data set in a folder of that name.
`docs/methods.md` has the run time and the scores.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

import metasense_jax as ms
from experiments.lib.launch import Setup, launch, seeds_flag
from metasense_jax.methods.fusion import Fusion

FOLDS = {
    "quick": {"watch": 1},
    "standard": {"watch": 3, "dsa": 3, "hapt": 1},
    "paper": {"watch": 5, "dsa": 5, "hapt": 5},
}


class NoSourceVote(Fusion):
    """Answers from the shots alone."""

    def tune(self, rehearsals: Sequence[Any], seed: int) -> dict[str, Any]:
        return {"weights": np.array([1, 0, 0, 0, 0], np.float32)}


VARIANTS = [
    ms.Variant("fusion", "fusion"),
    ms.Variant(
        "fusion_no_augmentation", "fusion", rotation_degrees=0, gain_spread=0, warp_spread=0
    ),
    ms.Variant("fusion_no_upright", "fusion", upright=False),
    ms.Variant("fusion_no_network", "fusion", use_network=False),
    ms.Variant("fusion_fixed_weights", "fusion", calibrate=False),
    ms.Variant("fusion_no_source_vote", NoSourceVote),
]


def experiment(setup: Setup, seeds: list[int] | None) -> None:
    for dataset, folds in FOLDS[setup.preset].items():
        study = setup.study(seeds, dataset)
        study.update(setup.pick({"steps": 20}, {}, {}))
        found = ms.evaluate(dataset, methods=VARIANTS, shots=[1], folds=range(folds), **study)
        setup.report.extend(r for r in found.rows if r["metric"] in ("accuracy", "lead_of_fusion"))
    setup.report.config.update(folds=FOLDS[setup.preset])


if __name__ == "__main__":
    launch("fusion_ablation", "Ablation of fusion", experiment, seeds_flag())
