"""Arm tracking: errors on real recordings, live and in hindsight, and speed (Liu et al. 2019).

    python -m experiments.arm_tracking --preset standard --out results/arm_tracking

Needs `armtroi` and `utd_mhad`, but for `quick`. `docs/armtroi.md` has the run time and scores.
Settings come from the odd-numbered people of `utd_mhad`; that page has the caveats. A method whose
name ends in `_live` knows only the past.
"""

import dataclasses
import functools
import timeit
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from experiments.lib import arm_errors, armtroi_data
from experiments.lib.arm_data import body_of, motion_of, prior_of
from experiments.lib.arm_rivals import muse
from experiments.lib.curves import curves
from experiments.lib.launch import Figures, Settings, launch
from metasense_jax.core.results import Results, Row, row
from metasense_jax.datasets import utd_mhad
from metasense_jax.systems.arm.body import REST, Body, Floats, directions, pose, skeleton
from metasense_jax.systems.arm.entry import track_arm
from metasense_jax.systems.arm.motion import (
    FRAME_S,
    Motion,
    as_left,
    facing_forward,
    in_world,
    observe,
    reference_sample,
)
from metasense_jax.systems.arm.prior import PRIORS, Prior
from metasense_jax.systems.arm.search import Search
from metasense_jax.systems.arm.simulate import simulate
from metasense_jax.systems.arm.tracker import ArmTracker, follow, frame_times

JOINTS = ("elbow", "wrist")
SEARCH = Search()
# The flat searches at the density of the hierarchical one's last round.
FLAT = {
    kind: Search(kind=kind, points=SEARCH.points * SEARCH.denser)
    for kind in ("reorganised", "exact")
}


class Case(NamedTuple):
    """A motion from its reference pose on, filtered both ways, and the frames that are scored."""

    hindsight: Motion
    live: Motion
    times: Floats
    truth: Floats
    span: tuple[float, float]  # The truth's frames at the first and the last of `times`.


def arms(body: Body, learned: Prior, case: Case) -> Iterator[tuple[str, Floats, Floats | None]]:
    """Each method's skeletons, and its uncertainty if it has one."""
    count = len(case.times)
    early = int((case.times[0] - case.live.time[0]) / FRAME_S + 1e-6)
    every = case.times[0] + FRAME_S * np.arange(-early, count)
    network = follow(case.live, body, times=every)
    yield "network_live", network.joints[early:], network.uncertainty_m[early:]
    yield "armtroi_live", *(x[early : early + count] for x in streamed(body, case.live, every[0]))  # type: ignore[misc]
    seen = observe(case.live, body, every)
    yield "muse_live", skeleton(body, muse(body, seen), seen.watch[:, :, 0])[early:], None
    hanging = np.tile([0, 0, -1.0], (count, 1))
    yield "hanging", skeleton(body, hanging, seen.watch[early:, :, 0]), None

    seen = observe(case.hindsight, body, case.times)
    priors = {"": PRIORS["relaxed"], "_learned": learned, "_uniform": PRIORS["uniform"]}
    for name, prior in priors.items():
        upper = SEARCH.path(body, prior, seen)
        spread = None if name else SEARCH.spread(body, prior, seen, upper)
        yield f"armtroi{name}", skeleton(body, upper, seen.watch[:, :, 0]), spread
    upper, forearm = directions(network.joints[early:], body.side).swapaxes(0, 1)
    pull = 2 * upper * np.square(body.upper_arm / network.uncertainty_m[early:, None])
    upper = SEARCH.path(body, PRIORS["uniform"], seen._replace(pull=pull))
    yield "network_as_emission", skeleton(body, upper, forearm), None


def streamed(body: Body, motion: Motion, first: float) -> tuple[Floats, Floats]:
    """`ArmTracker`'s search, from the frame at `first`. `motion` faces forward already, so the
    stream begins with the ideal reference pose; it ends with a pause, to complete a second."""
    rest = as_left(Motion(np.zeros(1), pose(REST)[1][None], np.zeros((1, 3))), body.side).rotation
    stream = Motion(
        np.r_[first - FRAME_S, motion.time, motion.time[-1] + np.array([0.1, 1])],
        np.vstack([rest, motion.rotation, motion.rotation[[-1, -1]]]),
        np.pad(motion.acceleration, ((1, 2), (0, 0))),
    )
    reports = ArmTracker(body, "relaxed").update(*stream.samples())
    joints, spread = zip(*((r.joints, r.uncertainty_m) for r in reports), strict=True)
    return np.concatenate(joints), np.concatenate(spread)


def scored(
    dataset: str, body: Body, learned: Prior, cases: list[Case]
) -> tuple[list[Row], dict[str, Floats]]:
    """The rows, and each method's errors of the elbow."""
    errors: dict[tuple[str, str], list[Floats]] = {}
    spreads: dict[str, list[Floats]] = {}
    for case in cases:
        for name, joints, spread in arms(body, learned, case):
            given = arm_errors.from_shoulder(joints, body.side), case.truth, *case.span
            errors.setdefault((name, ""), []).append(arm_errors.errors(*given))
            if dataset == "armtroi":
                aligned = arm_errors.aligned_errors(*given, body.upper_arm)
                errors.setdefault((name, "_aligned"), []).append(aligned)
            if spread is not None:
                spreads.setdefault(name, []).append(spread)
    rows = [r for (name, how), e in errors.items() for r in medians(dataset, name, e, how)]
    elbows = {name: np.concatenate(e)[:, 0] for (name, how), e in errors.items() if not how}
    for name, each in spreads.items():
        elbow, spread = elbows[name], np.concatenate(each)
        rows.append(row(dataset, name, "within_twice_uncertainty", np.mean(elbow < 2 * spread)))
        rows.append(row(dataset, name, "uncertainty_correlation", np.corrcoef(elbow, spread)[0, 1]))
    return rows, elbows


def medians(dataset: str, name: str, errors: list[Floats], suffix: str = "") -> list[Row]:
    both = 100 * np.median(np.concatenate(errors), axis=0)
    return [
        row(dataset, name, f"{joint}_cm{suffix}", value)
        for joint, value in zip(JOINTS, both, strict=True)
    ]


def on_armtroi(settings: Settings, learned: Prior) -> tuple[list[Row], dict[str, Floats]]:
    gestures, lengths = armtroi_data.load(settings.data_dir)
    body, cases = Body(**lengths), []  # type: ignore[arg-type]
    for gesture in gestures:
        motion = in_world(gesture.watch)  # The watch's own quaternion, which is live.
        reference = reference_sample(motion, gesture.reference_s)
        motion = facing_forward(motion, body.side, reference)
        (start, end), (first, last) = gesture.seconds, gesture.frames
        times = np.arange(start, end, FRAME_S, dtype=np.float64)
        span = first, first + (last - first) * (times[-1] - start) / (end - start)
        live = Motion(*(x[reference:] for x in motion))
        cases.append(Case(motion, live, times, gesture.arm, span))
    rows, elbows = scored("armtroi", body, learned, cases)
    return rows, {n: np.c_[100 * np.sort(e), np.linspace(0, 1, len(e))] for n, e in elbows.items()}


def on_utd(clips: list[utd_mhad.Clip]) -> list[Row]:
    """Each even-numbered person. The search's learned prior is from everyone else."""
    found: dict[tuple[str, str], list[float]] = {}
    for person in (2, 4, 6, 8):
        own, cases = [clip for clip in clips if clip.person == person], []
        for clip in own:
            (motion, times), (live, _) = motion_of(clip), motion_of(clip, live=True)
            span = 0, (len(clip.joints) - 1) * times[-1] / motion.time[-1]
            cases.append(
                Case(motion, live, times, arm_errors.from_shoulder(clip.joints, "right"), span)
            )
        learned = prior_of([clip for clip in clips if clip.person != person])
        for r in scored("utd_mhad", body_of(own), learned, cases)[0]:
            found.setdefault((r["method"], r["metric"]), []).append(r["value"])
    return [row("utd_mhad", name, metric, values) for (name, metric), values in found.items()]


def on_simulated(settings: Settings) -> tuple[list[Row], dict[str, Floats]]:
    seconds, rows, lines = settings.pick(120, 600, 600), [], {}
    still = simulate(Body(), seconds, settings.seed)
    walks = simulate(Body(), seconds, settings.seed, lean_degrees=30, walk=True)
    for method, search in (("network", None), ("armtroi", "hierarchical")):
        for name, made, torso in (
            ("still", still, None),
            ("leaning_walking", walks, None),
            ("leaning_walking_compensated", walks, walks.torso),
        ):
            found = track_arm(made.watch, search=search, torso=torso)
            error = np.linalg.norm(found.joints - made.joints[::10], axis=-1)[:, 3:5]
            rows += medians("simulated", f"{method}_{name}", [error])
            if name == "still":
                minutes = 100 * error[:, 0].reshape(-1, 300).mean(axis=1)
                lines[method] = np.c_[np.arange(len(minutes)) + 0.5, minutes]
                for which, value in (("first", minutes[0]), ("last", minutes[-1])):
                    rows.append(
                        row("simulated", f"{method}_still", f"elbow_cm_{which}_minute", value)
                    )
    return rows, lines


def seconds_of(run: Callable[[], Any], rounds: int) -> float:
    return float(np.median(timeit.repeat(run, number=1, repeat=rounds)))


def whole_speeds(seed: int) -> list[Row]:
    """From a minute's raw samples to joints, compiled. The search has met these clouds before."""
    watch = simulate(Body(), 60, seed).watch
    seconds = list(zip(*(np.split(x, 60) for x in in_world(watch, True).samples()), strict=True))

    def stream(search: str | None) -> None:
        tracker = ArmTracker(search=search)
        for second in seconds:
            tracker.update(*second)

    rows = []
    for method, search in (("network", None), ("armtroi", "hierarchical")):
        for metric, run in (
            ("track_arm_times_real_time", functools.partial(track_arm, watch, search=search)),
            ("stream_times_real_time", functools.partial(stream, search)),
        ):
            run()
            rows.append(row("simulated", method, metric, 60 / seconds_of(run, 3 if search else 9)))
    return rows


def search_speeds(settings: Settings) -> list[Row]:
    """The search alone, compiled and with its clouds cached. The flat searches are timed once."""
    body = Body()
    made = simulate(body, settings.pick(3.2, 25.6, 102.4), settings.seed + 1)
    motion = facing_forward(in_world(made.watch), body.side, 0)
    observed = observe(motion, body, frame_times(motion))
    searches = {"armtroi": SEARCH, **{f"armtroi_{kind}": search for kind, search in FLAT.items()}}
    searches["armtroi_not_enhanced"] = dataclasses.replace(SEARCH, widen=1, denser=1)
    rows, seconds = [], {}
    for name, search in searches.items():
        run = functools.partial(search.path, body, PRIORS["relaxed"], observed)
        joints = skeleton(body, run(), observed.watch[:, :, 0])
        seconds[name] = seconds_of(run, 9 if search.kind == "hierarchical" else 1)
        error = np.linalg.norm(joints - made.joints[::10], axis=-1)[:, 3:5]
        rows += medians("simulated", name, [error])
        rows.append(
            row("simulated", name, "times_real_time", made.watch.duration_s / seconds[name])
        )
    speedup = seconds["armtroi_exact"] / seconds["armtroi"]
    return [*rows, row("simulated", "armtroi", "speedup_vs_exact", speedup)]


def experiment(settings: Settings) -> tuple[Results, Figures]:
    rows, drift = on_simulated(settings)
    rows += whole_speeds(settings.seed) + search_speeds(settings)
    figures = [("Mean elbow error in each simulated minute.", curves(drift, "Minutes", "cm"))]
    if settings.preset != "quick":
        clips = utd_mhad.clips(settings.data_dir)
        real, lines = on_armtroi(settings, prior_of(clips))
        rows = real + on_utd(clips) + rows
        title = "Elbow errors on armtroi, with nothing fitted."
        figures.insert(0, (title, curves(lines, "cm", "Share of frames")))
    note = "Errors are medians over frames. On utd_mhad, intervals are over people."
    return Results(dataclasses.asdict(SEARCH), rows, [note]), figures


if __name__ == "__main__":
    launch("arm_tracking", "ArmTroi: tracking", experiment)
