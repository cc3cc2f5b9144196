"""Compares ensembles, Monte Carlo dropout and Laplace with temperature scaling alone.

    python -m experiments.uncertainty --seeds 0,1,2 --out results/uncertainty

It needs `dsa`, and writes a study for each shift in a folder of that name. Every variant is
`fusion` with one shot, and is calibrated on held-out source people. `docs/uncertainty.md` has the
run time and the scores.
"""

import dataclasses
from typing import Any

import numpy as np
from absl import flags
from scipy.spatial.transform import Rotation

import metasense_jax as ms
from experiments.lib.choosing import check_names, chosen
from experiments.lib.launch import Setup, launch, methods_flag, seeds_flag
from metasense_jax.core.results import median_ms
from metasense_jax.core.splits import by_person, halves

SHIFTS = ("new_people", "new_position", "turned_sensor")
TURN_DEGREES = 45
KINDS = ("ensemble", "mc_dropout", "laplace")


def with_turned_queries(windows: ms.Windows, seed: int) -> ms.Windows:
    """Returns the windows with each condition's later half turned about a random axis."""
    signals, axes = (
        windows.signals.copy(),
        np.random.default_rng(seed).normal(size=(len(windows), 3)),
    )
    for cell in halves(windows):
        axis = axes[cell.condition] / np.linalg.norm(axes[cell.condition])
        turn = Rotation.from_rotvec(TURN_DEGREES * axis, degrees=True).as_matrix()
        signals[cell.late] = signals[cell.late] @ np.kron(np.eye(2), turn)
    return dataclasses.replace(windows, signals=signals)


def design(setup: Setup, shift: str) -> dict[str, Any]:
    """Returns the arguments of `evaluate` that make this shift. Two keep classes untaught."""
    windows = ms.load_windows(
        "dsa" if shift == "new_position" else "watch", data_dir=setup.data_dir
    )
    untaught = {"holdout_classes": windows.classes[2::4]}
    if shift == "turned_sensor":
        sources, people = (windows[side] for side in by_person(windows, 3)[0])
        return {"data": sources, "target": with_turned_queries(people, 0)}
    data = "dsa" if shift == "new_position" else "watch"
    return {"data": data, "folds": setup.pick([0], [0, 1], None), **untaught}


def cost_of_answers(variant: ms.Variant) -> dict[str, float]:
    """Returns the time to answer a window in a batch, with both parts of its uncertainty."""
    windows = ms.load_windows("watch")
    model = ms.train(windows, **{**variant.options, "steps": 1}, progress=False)
    model, queries = ms.adapt(model, windows.first(1)[:7]), windows[:256]
    return {"ms_a_window": median_ms(lambda: ms.predict(model, queries), 5) / len(queries)}


def experiment(
    setup: Setup, shifts: list[str], methods: list[str], seeds: list[int] | None
) -> None:
    check_names("--shifts", shifts, SHIFTS)
    plain = ms.Variant("temperature", "fusion", steps=setup.pick(10, 150, 300))
    every = [plain, *(plain.changed(kind, uncertainty=kind) for kind in KINDS)]
    variants = chosen(every, methods or ["temperature", "laplace"] * setup.quick)
    for shift in shifts or SHIFTS[: setup.pick(1, 3, 3)]:
        study = design(setup, shift) | setup.study(seeds, shift)
        found = ms.evaluate(methods=variants, shots=[1], episodes=setup.pick(1, 3, 10), **study)
        setup.report.extend(row | {"dataset": shift} for row in found.rows)
    for variant in variants:
        setup.report.add("watch", variant.name, cost_of_answers(variant))


if __name__ == "__main__":
    WANTED = flags.DEFINE_list("shifts", [], f"Any of {', '.join(SHIFTS)}. Default: all.")
    launch("uncertainty", "Kinds of uncertainty", experiment, WANTED, methods_flag(), seeds_flag())
