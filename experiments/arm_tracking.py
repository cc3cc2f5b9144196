"""Measures the arm's angles and positions, live and in hindsight, and the speed (Liu et al. 2019).

    python -m experiments.arm_tracking --preset standard --out results/arm_tracking

Every preset but `quick` needs `armtroi` and `utd_mhad`. `docs/armtroi.md` has the run time and
scores. The settings were chosen on the odd-numbered people of `utd_mhad`; that page has the
caveats. A method whose name ends in `_live` knows only the past.
"""

import dataclasses

from experiments.lib.arm_angles import score_angles, score_exercises, score_turned_watches
from experiments.lib.arm_real import compare_on_recordings
from experiments.lib.arm_simulated import score_drift, time_searches, time_tracking
from experiments.lib.launch import Setup, launch
from metasense_jax.systems.arm.search import Search

DENSE = Search.points * Search.denser  # The points of the hierarchical search's last round.
SEARCHES = {
    "armtroi": Search(),
    "armtroi_reorganised": Search(kind="reorganised", points=DENSE),
    "armtroi_exact": Search(kind="exact", points=DENSE),
    "armtroi_not_enhanced": Search(widen=1, denser=1),
}


def experiment(setup: Setup) -> None:
    if not setup.quick:
        score_angles(setup)
        score_turned_watches(setup)
        compare_on_recordings(setup)
    score_exercises(setup, repeats=setup.pick(1, 10, 50))
    score_drift(setup, seconds=setup.pick(120, 600, 600))
    time_tracking(setup)
    time_searches(setup, SEARCHES, seconds=setup.pick(3.2, 25.6, 102.4))
    setup.report.config.update(dataclasses.asdict(Search()))
    setup.report.notes.append(
        "Errors in cm are medians over frames, and errors in degrees are means. On utd_mhad, "
        "intervals are over people."
    )


if __name__ == "__main__":
    launch("arm_tracking", "ArmTroi: tracking", experiment)
