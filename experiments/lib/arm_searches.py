"""Compares ArmTroi's search with ArmTrak's on real recordings (Liu et al. 2019, section 5.2).

Every search has the paper's uniform prior. ArmTrak is the exact search over pairs of points.
"""

import functools
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from experiments.lib import arm_errors, armtroi_data
from experiments.lib.arm_data import body_of
from experiments.lib.arm_real import ArmCase, armtroi_case, utd_case
from experiments.lib.arm_rivals import muse
from experiments.lib.charts import bars, curves
from experiments.lib.launch import Setup
from metasense_jax.datasets import utd_mhad
from metasense_jax.systems.arm.body import Body, Floats, skeleton
from metasense_jax.systems.arm.motion import FRAME_S, observe
from metasense_jax.systems.arm.prior import PRIORS
from metasense_jax.systems.arm.search import Observed, Search
from metasense_jax.training.run import Run

Follow = Callable[[Body, Observed], Floats]  # Gives the upper arm's direction in each frame.
RIVALS = {"armtroi": Search(), "armtrak": Search(kind="exact")}
SIDES = (5, 7, 10, 15, 20)  # The paper divides the sphere into side x side regions.
_DATA = "armtroi, uniform prior"


def in_hindsight(search: Search, body: Body, seen: Observed) -> Floats:
    """Returns the path that is traced back from the last frame."""
    return search.path(body, PRIORS["uniform"], seen)


def each_second(search: Search, body: Body, seen: Observed) -> Floats:
    """Returns each second's frames as they were traced back at the end of that second."""
    frames = round(1 / FRAME_S)
    so_far = {
        start: Observed(seen.watch[: start + frames], seen.bend[: start + frames])
        for start in range(0, len(seen.watch), frames)
    }
    return np.vstack([in_hindsight(search, body, own)[start:] for start, own in so_far.items()])


def compare_searches(setup: Setup) -> None:
    """Reports the paper's Figures 8, 9 and 11 on its authors' recordings, and its Figure 10b."""
    gestures, lengths = armtroi_data.load(setup.data_dir)
    body, report = Body(side="left", **lengths), setup.report
    cases = [armtroi_case(gesture, body) for gesture in gestures]
    searches = RIVALS | {
        "armtroi_denser": Search(points=1400),
        "armtroi_not_hierarchical": Search(kind="reorganised"),
        **{f"armtroi_{side}x{side}": Search(regions=side**2) for side in SIDES},
    }
    methods: dict[str, Follow] = {"muse_live": muse}
    methods |= {name: functools.partial(in_hindsight, own) for name, own in searches.items()}
    works = {(name,): functools.partial(_timed, own, body, cases) for name, own in methods.items()}
    for name, own in RIVALS.items():  # These repeat their forward pass, so they are not timed.
        follow = functools.partial(each_second, own)
        works[f"{name}_live",] = functools.partial(_score, follow, body, cases)
    found = setup.run("searches, {}", works, lambda name: searches.get(name.removesuffix("_live")))
    for (name,), own in found.items():
        report.add(_DATA, name, own["metrics"])
    for joint, title in enumerate(("Elbow", "Wrist")):
        lines = {
            name: _cumulative(np.array(found[name,]["errors"])[:, joint])
            for name in (*RIVALS, "armtroi_live", "armtrak_live", "muse_live")
        }
        caption = f"{title} errors of the searches on armtroi, with nothing fitted."
        report.figures[caption] = curves(lines, "cm", "Share of frames")
    _score_people(setup)


def _score_people(setup: Setup) -> None:
    """Reports both searches for each person of `utd_mhad`; in `standard`, on their first takes."""
    clips, works = utd_mhad.clips(setup.data_dir), {}
    for person in sorted({clip.person for clip in clips}):
        own = [clip for clip in clips if clip.person == person]
        cases = [utd_case(c) for c in own if setup.preset == "paper" or c.wrist.name.endswith("t1")]
        for name, search in RIVALS.items():
            works[name, person] = functools.partial(_medians, search, body_of(own), cases)
    found = setup.run("searches, {}, person {}", works, lambda name, _: RIVALS[name])
    for (name, person), medians in found.items():
        setup.report.add("utd_mhad, uniform prior", name, medians)
        setup.report.add("utd_mhad, each person", f"p{person}, {name}", medians)
    rows = [row for row in setup.report.rows() if row["dataset"] == "utd_mhad, each person"]
    setup.report.figures["Each person's median errors, in hindsight."] = bars(rows)


def _score(follow: Follow, body: Body, cases: list[ArmCase], _: Run) -> dict[str, Any]:
    """Returns each frame's errors, and their medians with and without the authors' alignment."""
    pairs = [_paired(follow, body, case) for case in cases]
    errors = np.concatenate([arm_errors.errors(*pair) for pair in pairs])
    aligned = np.concatenate([arm_errors.aligned_errors(*pair, body.upper_arm) for pair in pairs])
    metrics = arm_errors.medians_cm(errors) | arm_errors.medians_cm(aligned, "_aligned")
    return {"errors": errors, "metrics": metrics}


def _timed(follow: Follow, body: Body, cases: list[ArmCase], run: Run) -> dict[str, Any]:
    """Returns `_score`, with the speed of a second pass in processor time."""
    found = _score(follow, body, cases, run)
    seen, start = [observe(case.hindsight, body, case.times) for case in cases], time.process_time()
    for own in seen:
        follow(body, own)
    took = time.process_time() - start
    found["metrics"]["times_real_time"] = FRAME_S * len(found["errors"]) / took
    return found


def _medians(search: Search, body: Body, cases: list[ArmCase], _: Run) -> dict[str, float]:
    pairs = (_paired(functools.partial(in_hindsight, search), body, case) for case in cases)
    return arm_errors.medians_cm(np.concatenate([arm_errors.errors(*pair) for pair in pairs]))


def _paired(follow: Follow, body: Body, case: ArmCase) -> tuple[Floats, Floats, float, float]:
    """Returns the tracked arm, the camera's, and the camera's frames that the first one spans."""
    seen = observe(case.hindsight, body, case.times)
    joints = skeleton(body, follow(body, seen), seen.watch[:, :, 0])
    return arm_errors.from_shoulder(joints, body.side), case.truth, *case.span


def _cumulative(errors: Floats) -> Floats:
    return np.c_[100 * np.sort(errors), np.linspace(0, 1, len(errors))]
