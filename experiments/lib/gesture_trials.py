"""Trains a gesture recogniser on some clips of `utd_mhad`, and labels the others."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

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
from metasense_jax.systems.arm.prior import PRIORS, Prior
from metasense_jax.systems.arm.search import Search
from metasense_jax.systems.arm.tracker import follow
from metasense_jax.training.run import Run

# The paper's six combinations: the body parts that are present, under the suffix of the metric.
CASES = {
    "": tuple(PARTS),
    **{f"_no_{lost}": tuple(part for part in PARTS if part != lost) for lost in PARTS},
    **{f"_{side}_alone": (side,) for side in ("left", "right")},
}
Mask = NDArray[np.bool_]


def odd_people(clips: Sequence[Clip]) -> Mask:
    """Returns a mask of the clips to train on: those of the odd-numbered people."""
    return np.array([clip.person % 2 == 1 for clip in clips])


def five_peoples_first_takes(clips: Sequence[Clip]) -> Mask:
    """Returns the paper's mask (section 5.1): 70% of five people's takes of each gesture."""
    five, is_train = sorted({clip.person for clip in clips})[:5], np.zeros(len(clips), bool)
    for rows in grouped((c[:2], i) for i, c in enumerate(clips) if c.person in five).values():
        is_train[rows[: round(0.7 * len(rows))]] = True
    return is_train


def sides_of(clips: list[Clip], is_train: Mask) -> tuple[Windows, Windows]:
    """Returns the windows to train on, and those to test on."""
    windows = as_windows(clips)
    return windows[is_train], windows[~is_train]


def recognise(
    variant: Variant, clips: list[Clip], is_train: Mask, uniform: bool, seed: int, run: Run
) -> dict[str, Any]:
    """Returns the predicted labels of the test clips, for each case that this variant is for.

    Args:
        uniform: the search has the paper's prior, and not one learned from the training clips.
    """
    if variant.method != "armtroi":
        return {"": _baseline(variant.name, clips, is_train, seed)}
    if variant.name == "armtroi_end_to_end":
        clips = _tracked(clips, None)
    elif variant.name == "armtroi_end_to_end_search":
        known = list(itertools.compress(clips, is_train))
        clips = _tracked(clips, PRIORS["uniform"] if uniform else prior_of(known))
    train, test = sides_of(clips, is_train)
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


def _baseline(name: str, clips: list[Clip], is_train: Mask, seed: int) -> Any:
    """Returns the labels that a baseline predicts, from the wrist's sensor or a whole skeleton."""
    from_wrist, labels = name.endswith("_wrist"), sides_of(clips, is_train)[0].labels
    sides = [list(itertools.compress(clips, side)) for side in (is_train, ~is_train)]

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


def _tracked(clips: list[Clip], prior: Prior | None) -> list[Clip]:
    """Returns the clips with skeletons from the wrist: by the search, or without a prior by GRU."""
    found = []
    bodies = {p: body_of(own) for p, own in grouped((c.person, c) for c in clips).items()}
    for clip in clips:
        (motion, times), body = motion_of(clip, live=prior is None), bodies[clip.person]
        if prior is None:
            joints = follow(motion, body).joints
        else:
            seen = observe(motion, body, times)
            joints = skeleton(body, Search().path(body, prior, seen), seen.watch[:, :, 0])
        found.append(clip._replace(joints=joints))
    return found
