"""Trains a gesture recogniser on the odd-numbered people of `utd_mhad`, and labels the others."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from experiments.lib.arm_data import body_of, motion_of, prior_of
from experiments.lib.arm_errors import stretched
from experiments.lib.arm_rivals import lasagna, minirocket
from experiments.lib.grouping import grouped
from metasense_jax.core.skeleton import PARTS
from metasense_jax.core.windows import Windows
from metasense_jax.datasets.utd_mhad import Clip, as_windows
from metasense_jax.evaluation.variant import Variant
from metasense_jax.methods import episodes
from metasense_jax.methods.learn import learn
from metasense_jax.methods.method import Adapted
from metasense_jax.systems.arm import templates
from metasense_jax.systems.arm.body import Body, skeleton
from metasense_jax.systems.arm.motion import observe
from metasense_jax.systems.arm.search import Search
from metasense_jax.systems.arm.tracker import follow
from metasense_jax.training.run import Run

# The body parts that are present in each case, under the suffix of that case's metric.
CASES = {"": tuple(PARTS)} | {f"_no_{lost}": tuple(p for p in PARTS if p != lost) for lost in PARTS}


def odd_and_even(clips: list[Clip]) -> tuple[Windows, Windows]:
    """Returns the windows of the training people, and those of the test people."""
    windows, is_odd = as_windows(clips), np.array([clip.person % 2 == 1 for clip in clips])
    return windows[is_odd], windows[~is_odd]


def recognise(variant: Variant, clips: list[Clip], seed: int, run: Run) -> dict[str, Any]:
    """Returns the predicted labels of the test people, for each case that this variant is for."""
    if variant.method != "armtroi":
        return {"": _baseline(variant.name, clips, seed)}
    if "end_to_end" in variant.name:
        clips = _tracked(clips, search=variant.name.endswith("search"))
    train, test = odd_and_even(clips)
    method: Any = variant.build(train)
    variables, _ = learn(method, train, seed, run=run)

    def labels(of: Windows, case: str, padding: float = 0) -> np.ndarray:
        signals = _only(of, CASES[case], padding)
        return episodes.logits(method, Adapted(variables, {}), signals).argmax(axis=1)

    def mean_attention(case: str) -> np.ndarray:
        x = method.frames(variables, _only(test, CASES[case]))
        _, sown = method.network.apply({"params": variables["params"]}, x, mutable="intermediates")
        return sown["intermediates"]["attention"][0].mean(axis=0)

    if variant.name.startswith("mult"):  # MULT trains a network for each case.
        case = variant.name.removeprefix("mult")
        return {case: labels(test, case)}
    if "end_to_end" in variant.name or variant.name.endswith("s_only"):
        return {"": labels(test, "")}
    found: dict[str, Any] = {case: labels(test, case) for case in CASES}
    if variant.name == "armtroi":
        found["padded"] = {case: [labels(test, case, value) for value in (1, 10)] for case in CASES}
        found["train"] = {case: labels(train, case) for case in CASES}
        found["attention"] = {case: mean_attention(case) for case in CASES}
    return found


def _baseline(name: str, clips: list[Clip], seed: int) -> Any:
    """Returns the labels that a baseline predicts, from the wrist's sensor or a whole skeleton."""
    from_wrist, labels = name.endswith("_wrist"), odd_and_even(clips)[0].labels
    sides = [[clip for clip in clips if clip.person % 2 == odd] for odd in (1, 0)]

    def template(clip: Clip) -> Any:
        if from_wrist:
            return templates.of_watch(clip.wrist, Body(side="right"))
        return templates.of_skeleton(clip.joints)

    def series(clip: Clip) -> np.ndarray:
        x: Any = clip.wrist.signals if from_wrist else clip.joints[:, 1:].reshape(-1, 21)
        return stretched(x, 0, len(x) - 1, 128 if from_wrist else 64)

    if name.startswith("templates"):
        known, new = ([template(clip) for clip in side] for side in sides)
        return templates.Templates.fit(known, labels.tolist()).predict(new)
    train, test = (np.stack([series(clip) for clip in side]) for side in sides)
    return (lasagna if name.startswith("lasagna") else minirocket)(train, labels, test, seed)


def _only(windows: Windows, parts: Sequence[str], padding: float = 0) -> np.ndarray:
    """Returns the signals, with `padding` in place of every body part that is not in `parts`."""
    signals = windows.signals.copy()
    for joints in (PARTS[part] for part in PARTS if part not in parts):
        signals[..., 3 * joints.start : 3 * joints.stop] = padding
    return signals


def _tracked(clips: list[Clip], search: bool) -> list[Clip]:
    """Returns the clips with skeletons tracked from the wrist, using only the training people."""
    prior, found = prior_of([clip for clip in clips if clip.person % 2]) if search else None, []
    bodies = {p: body_of(own) for p, own in grouped((c.person, c) for c in clips).items()}
    for clip in clips:
        (motion, times), body = motion_of(clip, live=not search), bodies[clip.person]
        if prior is None:
            joints = follow(motion, body).joints
        else:
            seen = observe(motion, body, times)
            joints = skeleton(body, Search().path(body, prior, seen), seen.watch[:, :, 0])
        found.append(clip._replace(joints=joints))
    return found
