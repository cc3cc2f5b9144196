"""Measures what each part of `fusion` adds, on people who are held out from a fold's sources.

    python -m experiments.fusion_ablation --preset standard --out results/fusion_ablation

It needs `dsa` and `hapt`, and takes about 12 minutes. A fold's own test people are never looked
at. `docs/methods.md` has the scores.
"""

from experiments.lib.fusion_parts import compare_parts
from experiments.lib.launch import Setup, launch

VARIANTS: dict[str, dict] = {
    "fusion": {},
    "fusion_no_augmentation": {"rotation_degrees": 0, "gain_spread": 0, "warp_spread": 0},
    "fusion_no_upright": {"upright": False},
    "fusion_no_network": {"use_network": False},
}
FOLDS = {
    "quick": {"watch": 1},
    "standard": {"watch": 4, "dsa": 3, "hapt": 1},
    "paper": {"watch": 5, "dsa": 5, "hapt": 5},
}


def experiment(setup: Setup) -> None:
    size = {"steps": 20} if setup.quick else {}
    for dataset, folds in FOLDS[setup.preset].items():
        compare_parts(setup, dataset, folds, {name: size | own for name, own in VARIANTS.items()})
    setup.report.config.update(folds=FOLDS[setup.preset])


if __name__ == "__main__":
    launch("fusion_ablation", "Ablation of fusion", experiment)
