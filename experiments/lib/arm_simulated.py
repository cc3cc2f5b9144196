"""Measures the errors and the speed of the arm trackers on a simulated arm."""

import functools
import timeit

import numpy as np

from experiments.lib.arm_errors import medians_cm
from experiments.lib.charts import curves
from experiments.lib.launch import Setup
from metasense_jax.api.arm import track_arm
from metasense_jax.core.results import median_ms
from metasense_jax.systems.arm.body import Body, Floats, skeleton
from metasense_jax.systems.arm.motion import facing_forward, in_world, observe
from metasense_jax.systems.arm.prior import PRIORS
from metasense_jax.systems.arm.search import Search
from metasense_jax.systems.arm.simulate import simulate
from metasense_jax.systems.arm.tracker import ArmTracker, frame_times

_TRACKERS = {"network": None, "armtroi": "hierarchical"}  # The value of `search` for each.


def score_drift(setup: Setup, seconds: float) -> None:
    """Reports the errors of a long recording: standing, and walking with and without the torso."""
    still, report, lines = simulate(Body(), seconds, setup.seed), setup.report, {}
    walks = simulate(Body(), seconds, setup.seed, lean_degrees=30, walk=True)
    for method, search in _TRACKERS.items():
        errors = _errors(track_arm(still.watch, search=search).joints, still.joints)
        minutes = 100 * errors[:, 0].reshape(-1, 300).mean(axis=1)
        ends = {"elbow_cm_first_minute": minutes[0], "elbow_cm_last_minute": minutes[-1]}
        report.add("simulated", f"{method}_still", medians_cm(errors) | ends)
        lines[method] = np.c_[np.arange(len(minutes)) + 0.5, minutes]
        for suffix, torso in (("", None), ("_compensated", walks.torso)):
            tracked = track_arm(walks.watch, search=search, torso=torso)
            errors = _errors(tracked.joints, walks.joints)
            report.add("simulated", f"{method}_leaning_walking{suffix}", medians_cm(errors))
    report.figures["Mean elbow error in each simulated minute."] = curves(lines, "Minutes", "cm")


def time_tracking(setup: Setup) -> None:
    """Reports the speed from a minute's raw samples to joints, once the caches are filled."""
    watch = simulate(Body(), 60, setup.seed).watch
    seconds = list(zip(*(np.split(x, 60) for x in in_world(watch, True).samples()), strict=True))

    def stream(search: str | None) -> None:
        tracker = ArmTracker(search=search)
        for second in seconds:
            tracker.update(*second)

    for method, search in _TRACKERS.items():
        for name, track in (("track_arm", functools.partial(track_arm, watch)), ("stream", stream)):
            took_ms = median_ms(functools.partial(track, search=search), 3 if search else 9)
            setup.report.add("simulated", method, {f"{name}_times_real_time": 60_000 / took_ms})


def time_searches(setup: Setup, searches: dict[str, Search], seconds: float) -> None:
    """Reports the errors and speed of each search alone. The slow, flat ones are timed once."""
    body, took = Body(), {}
    arm = simulate(body, seconds, setup.seed + 1)
    motion = facing_forward(in_world(arm.watch), body.side, 0)
    observed = observe(motion, body, frame_times(motion))
    prior = PRIORS[setup.pick("relaxed", "relaxed", "uniform")]
    for name, search in searches.items():
        run = functools.partial(search.path, body, prior, observed)
        errors = _errors(skeleton(body, run(), observed.watch[:, :, 0]), arm.joints)
        rounds = 9 if search.kind == "hierarchical" else 1
        took[name] = np.median(timeit.repeat(run, number=1, repeat=rounds))
        speed = {"times_real_time": arm.watch.duration_s / took[name]}
        setup.report.add("simulated", name, medians_cm(errors) | speed)
    speedup = took["armtroi_exact"] / took["armtroi"]
    setup.report.add("simulated", "armtroi", {"speedup_vs_exact": speedup})


def _errors(tracked: Floats, truth: Floats) -> Floats:
    """Returns the errors of the elbow and the wrist. The truth has ten times the frames."""
    return np.linalg.norm(tracked - truth[::10], axis=-1)[:, 3:5]
