"""Scores gestures in whole recordings, and with body parts missing (Liu et al. 2019, 5.3 and 5.4).

    python -m experiments.gestures --preset standard --out results/gestures

It needs `utd_mhad`: odd-numbered people train, and even-numbered ones test. The preset `paper`
splits the clips as the paper does. `docs/arm_gestures.md` has the run time and scores. `--methods`
selects rows of the study of cut clips, and leaves out the whole recordings.
"""

import dataclasses
from typing import Any

from experiments.lib.choosing import chosen
from experiments.lib.gesture_scores import compare_recognisers, score_sessions
from experiments.lib.gesture_trials import CASES
from experiments.lib.launch import Setup, launch, methods_flag
from experiments.lib.plain_training import PLAIN_ADAM, UNAUGMENTED_SKELETONS, augment_flag
from metasense_jax.datasets.utd_mhad import ACTIONS
from metasense_jax.evaluation.variant import Variant
from metasense_jax.models.armtroi import ArmTroi

BASELINES = ("templates", "templates_wrist", "minirocket", "minirocket_wrist", "lasagna_wrist")
SEEDED = ("armtroi", "armtroi_end_to_end", "minirocket", "minirocket_wrist", "lasagna_wrist")
PAPER = {"steps": 10_000, "missing": "none", **PLAIN_ADAM}
# The paper's `armtroi` trains on complete skeletons already, and the learned tracker has seen some
# of the people whom the paper's split tests.
NOT_IN_PAPER = ("armtroi_complete_only", "armtroi_end_to_end", "templates_wrist")


def variants(setup: Setup, augment: bool | None = None) -> list[Variant]:
    network = ArmTroi(len(ACTIONS), hidden=setup.pick(16, ArmTroi.hidden, 256))
    shared: dict[str, Any] = setup.pick({"steps": 60}, {}, PAPER)
    if not (setup.preset != "paper" if augment is None else augment):
        shared = shared | UNAUGMENTED_SKELETONS

    def variant(name: str, own: dict[str, Any] | None = None, **options: Any) -> Variant:
        model = dataclasses.replace(network, **own or {})
        return Variant(name, "armtroi", model, **shared | options)

    found = [
        variant("armtroi"),
        variant("armtroi_complete_only", missing="none"),
        variant("armtroi_no_attention", {"attention": False}, missing="evenly"),
        variant("armtroi_dropout", {"attention": False}, missing="dropout"),
        *(variant(f"mult{case}", parts=CASES[case], missing="none") for case in CASES if case),
        variant("armtroi_positions_only", {"inputs": ("positions",)}),
        variant("armtroi_differences_only", {"inputs": ("differences",)}),
        variant("armtroi_end_to_end", parts=("right",), missing="none"),
        variant("armtroi_end_to_end_search", parts=("right",), missing="none"),
    ]
    return setup.pick(found[:1], found, [v for v in found if v.name not in NOT_IN_PAPER])


def experiment(setup: Setup, methods: list[str], augment: bool | None) -> None:
    names = setup.pick(BASELINES[:1], BASELINES, [n for n in BASELINES if n not in NOT_IN_PAPER])
    baselines = [Variant(name, name) for name in names]
    wanted = chosen(variants(setup, augment) + baselines, methods)
    seeds = range(setup.seed, setup.seed + setup.pick(1, 3, 10))
    if not methods:
        network = {"armtroi": UNAUGMENTED_SKELETONS if augment is False else {}}
        whole: dict[str, Any] = {"templates": {}} | setup.pick({}, network, network)
        score_sessions(setup, whole, ["watch", "camera"][: setup.pick(1, 2, 2)])
    compare_recognisers(setup, [(v, seeds if v.name in SEEDED else seeds[:1]) for v in wanted])
    setup.report.config.update(data="utd_mhad", augment=augment)
    setup.report.notes.append("Intervals are over the test people.")


if __name__ == "__main__":
    launch("gestures", "ArmTroi: gestures", experiment, methods_flag(), augment_flag())
