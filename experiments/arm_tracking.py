"""Measures the arm's angles and positions, live and in hindsight, and the speed (Liu et al. 2019).

    python -m experiments.arm_tracking --preset standard --out results/arm_tracking

Every preset but `quick` needs `armtroi` and `utd_mhad`. `docs/armtroi.md` has the run time and
scores. The settings were chosen on the odd-numbered people of `utd_mhad`; that page has the
caveats. A method whose name ends in `_live` knows only the past.
"""

import dataclasses
from collections.abc import Callable

from absl import flags

from experiments.lib.angle_scores import score_angles, score_exercises, score_turned_watches
from experiments.lib.arm_real import compare_on_recordings
from experiments.lib.arm_searches import compare_searches
from experiments.lib.arm_simulated import score_drift, time_searches, time_tracking
from experiments.lib.choosing import check_names
from experiments.lib.launch import Setup, launch
from metasense_jax.systems.arm.search import Search

DENSE = Search.points * Search.denser  # The points of the hierarchical search's last round.
SEARCHES = {
    "armtroi": Search(),
    "armtroi_reorganised": Search(kind="reorganised", points=DENSE),
    "armtroi_exact": Search(kind="exact", points=DENSE),
    "armtroi_not_enhanced": Search(widen=1, denser=1),
}
REAL: dict[str, Callable[[Setup], None]] = {
    "angles": score_angles,
    "turned": score_turned_watches,
    "positions": compare_on_recordings,
    "searches": compare_searches,
}
SIMULATED: dict[str, Callable[[Setup], None]] = {
    "exercises": lambda setup: score_exercises(setup, repeats=setup.pick(1, 10, 50)),
    "drift": lambda setup: score_drift(setup, seconds=setup.pick(120, 600, 600)),
    "speed": time_tracking,
    "search_speed": lambda setup: time_searches(setup, SEARCHES, setup.pick(3.2, 25.6, 102.4)),
}


def experiment(setup: Setup, parts: list[str]) -> None:
    every = REAL | SIMULATED
    check_names("--parts", parts, every)
    for part in parts or list(SIMULATED if setup.quick else every):
        every[part](setup)
    setup.report.config.update(dataclasses.asdict(Search()))
    setup.report.notes.append(
        "Errors in cm are medians over frames, and errors in degrees are means. On utd_mhad, "
        "intervals are over people."
    )


if __name__ == "__main__":
    WANTED = flags.DEFINE_list("parts", [], f"Any of {', '.join(REAL | SIMULATED)}. Default: all.")
    launch("arm_tracking", "ArmTroi: tracking", experiment, WANTED)
