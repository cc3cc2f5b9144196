"""Scores gestures in whole recordings, and with body parts missing (Liu et al. 2019, 5.3 and 5.4).

    python -m experiments.gestures --preset standard --out results/gestures

It needs `utd_mhad`: odd-numbered people train, and even-numbered ones test. `docs/arm_gestures.md`
has the run time and scores. On cut clips, the methods that meet the baselines run on several seeds.
"""

import dataclasses
from typing import Any

from experiments.lib.gesture_scores import compare_recognisers, score_sessions
from experiments.lib.gesture_trials import CASES
from experiments.lib.launch import Setup, launch
from metasense_jax.datasets.utd_mhad import ACTIONS
from metasense_jax.evaluation.variant import Variant
from metasense_jax.models.armtroi import ArmTroi

BASELINES = ("templates", "templates_wrist", "minirocket", "minirocket_wrist", "lasagna_wrist")
SEEDED = ("armtroi", "armtroi_end_to_end", "minirocket", "minirocket_wrist", "lasagna_wrist")


def variants(setup: Setup) -> list[Variant]:
    network = ArmTroi(len(ACTIONS), hidden=setup.pick(16, ArmTroi.hidden, 256))
    size: dict[str, Any] = setup.pick({"steps": 60}, {}, {"steps": 10_000, "learning_rate": 1e-3})

    def variant(name: str, own: dict[str, Any] | None = None, **options: Any) -> Variant:
        model = dataclasses.replace(network, **own or {})
        return Variant(name, "armtroi", model, **size | options)

    return [
        variant("armtroi"),
        variant("armtroi_complete_only", missing="none"),
        variant("armtroi_no_attention", {"attention": False}, missing="evenly"),
        variant("armtroi_dropout", {"attention": False}, missing="dropout"),
        *(variant(f"mult{case}", parts=CASES[case], missing="none") for case in CASES if case),
        variant("armtroi_positions_only", {"inputs": ("positions",)}),
        variant("armtroi_differences_only", {"inputs": ("differences",)}),
        variant("armtroi_end_to_end", parts=("right",), missing="none"),
        variant("armtroi_end_to_end_search", parts=("right",), missing="none"),
    ][: setup.pick(1, None, None)]


def experiment(setup: Setup) -> None:
    methods = variants(setup) + [Variant(n, n) for n in BASELINES[: setup.pick(1, None, None)]]
    seeds = range(setup.seed, setup.seed + setup.pick(1, 3, 10))
    whole: dict[str, Any] = {"templates": {}} | setup.pick({}, {"armtroi": {}}, {"armtroi": {}})
    score_sessions(setup, whole, ["watch", "camera"][: setup.pick(1, 2, 2)])
    compare_recognisers(setup, [(m, seeds if m.name in SEEDED else seeds[:1]) for m in methods])
    setup.report.config.update(data="utd_mhad")
    setup.report.notes.append("Intervals are over the four test people.")


if __name__ == "__main__":
    launch("gestures", "ArmTroi: gestures", experiment)
