"""ArmTroi's gesture network, with body parts missing (Liu et al. 2019, sections 5.3 and 5.4).

    python -m experiments.gestures --preset standard --out results/gestures

Needs `utd_mhad`: odd-numbered people train, and even-numbered ones test. `docs/armtroi.md` has the
run time and scores. The methods that are compared with rivals run on several seeds.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from experiments.lib.arm_data import body_of, motion_of, prior_of
from experiments.lib.arm_errors import stretched
from experiments.lib.arm_rivals import lasagna, minirocket
from experiments.lib.bars import bars
from experiments.lib.launch import Figures, Settings, launch
from metasense_jax.core.results import Results, Row, row
from metasense_jax.core.skeleton import PARTS
from metasense_jax.core.windows import Windows
from metasense_jax.datasets import utd_mhad
from metasense_jax.evaluation.jobs import Job
from metasense_jax.evaluation.protocol import Variant
from metasense_jax.methods import episodes
from metasense_jax.methods.learn import learn
from metasense_jax.methods.method import Adapted
from metasense_jax.models.armtroi import ArmTroi
from metasense_jax.reports.confusion import confusion
from metasense_jax.systems.arm import semantics, templates
from metasense_jax.systems.arm.body import Body, skeleton
from metasense_jax.systems.arm.figures import attention
from metasense_jax.systems.arm.motion import observe
from metasense_jax.systems.arm.search import Search
from metasense_jax.systems.arm.tracker import follow
from metasense_jax.training.run import Run

CASES = {
    "": tuple(PARTS),
    **{f"_no_{lost}": tuple(p for p in PARTS if p != lost) for lost in PARTS},
}
# What each gesture is a kind of. The grouping is model-labelled, from the gestures' names.
KINDS = {
    "swipe": ("swipe left", "swipe right"),
    "circle": ("draw circle clockwise", "draw circle counter-clockwise"),
    "drawing": ("circle", "draw x", "draw triangle"),
    "signal": ("swipe", "drawing", "wave", "knock"),
    "swing": ("baseball swing", "tennis swing", "tennis serve"),
    "ball": ("throw", "catch", "basketball shoot", "bowling", "pick up and throw"),
    "sport": ("swing", "ball"),
    "both arms": ("clap", "arm cross", "boxing", "arm curl", "push"),
}
PARENTS = {child: parent for parent, children in KINDS.items() for child in children}
SEEDED = ("armtroi", "armtroi_end_to_end")
RIVALS = ("templates", "templates_wrist", "minirocket", "minirocket_wrist", "lasagna_wrist")


def only(windows: Windows, parts: Sequence[str], padding: float = 0) -> np.ndarray:
    signals = windows.signals.copy()
    for joints in (PARTS[part] for part in PARTS if part not in parts):
        signals[..., 3 * joints.start : 3 * joints.stop] = padding
    return signals


def tracked(clips: list[utd_mhad.Clip], search: bool) -> list[utd_mhad.Clip]:
    """Each skeleton as the wrist's sensor gives it. Both trackers know only the training people."""
    prior, found = prior_of([clip for clip in clips if clip.person % 2]) if search else None, []
    bodies = {
        p: body_of([clip for clip in clips if clip.person == p]) for p in {c.person for c in clips}
    }
    for clip in clips:
        (motion, times), body = motion_of(clip, live=not search), bodies[clip.person]
        if prior is None:
            joints = follow(motion, body).joints
        else:
            seen = observe(motion, body, times)
            joints = skeleton(body, Search().path(body, prior, seen), seen.watch[:, :, 0])
        found.append(clip._replace(joints=joints))
    return found


def rival(name: str, clips: list[utd_mhad.Clip], seed: int, run: Run) -> dict[str, Any]:
    """As `trial`, for a method that is not the network, and with every part."""
    from_wrist, labels = name.endswith("_wrist"), odd_and_even(clips)[0].labels
    sides = [[clip for clip in clips if clip.person % 2 == odd] for odd in (1, 0)]
    if name.startswith("templates"):
        seen, new = (
            [
                templates.of_watch(c.wrist, Body(side="right"))
                if from_wrist
                else templates.of_skeleton(c.joints)
                for c in side
            ]
            for side in sides
        )
        return {"": templates.Templates.fit(seen, labels.tolist()).predict(new)}

    def series(clip: utd_mhad.Clip) -> np.ndarray:
        x: Any = clip.wrist.signals if from_wrist else clip.joints[:, 1:].reshape(-1, 21)
        return stretched(x, 0, len(x) - 1, 128 if from_wrist else 64)

    train, test = (np.stack([series(clip) for clip in side]) for side in sides)
    return {"": (lasagna if name.startswith("lasagna") else minirocket)(train, labels, test, seed)}


def odd_and_even(clips: list[utd_mhad.Clip]) -> tuple[Windows, Windows]:
    windows, is_odd = utd_mhad.as_windows(clips), np.array([c.person % 2 == 1 for c in clips])
    return windows[is_odd], windows[~is_odd]


def trial(variant: Variant, clips: list[utd_mhad.Clip], seed: int, run: Run) -> dict[str, Any]:
    """The test people's predicted labels, for each case of missing parts."""
    if "end_to_end" in variant.name:
        clips = tracked(clips, search=variant.name.endswith("search"))
    train, test = odd_and_even(clips)
    method = variant.build(train)
    variables, _ = learn(method, train, seed, run=run)

    def labels(of: Windows, parts: Sequence[str], padding: float = 0) -> np.ndarray:
        logits = episodes.logits(method, Adapted(variables, {}), only(of, parts, padding))
        return logits.argmax(axis=1)

    found: dict[str, Any] = {case: labels(test, parts) for case, parts in CASES.items()}
    if variant.name == "armtroi":
        found["padded"] = {
            case: [labels(test, parts, value) for value in (1, 10)] for case, parts in CASES.items()
        }
        found["train"] = {case: labels(train, parts) for case, parts in CASES.items()}
        found["attention"] = {}
        for case, parts in CASES.items():
            title = case[1:].replace("_", " ") or "complete"
            found["attention"][title] = mean_attention(method, variables, only(test, parts))
    return found


def mean_attention(method: Any, variables: dict[str, Any], signals: np.ndarray) -> np.ndarray:
    x = method.frames(variables, signals)
    _, sown = method.network.apply({"params": variables["params"]}, x, mutable="intermediates")
    return sown["intermediates"]["attention"][0].mean(axis=0)


def variants(settings: Settings) -> list[Variant]:
    network = ArmTroi(len(utd_mhad.ACTIONS), hidden=settings.pick(16, ArmTroi.hidden, 256))
    steps: dict[str, Any] = settings.pick(
        {"steps": 60}, {}, {"steps": 10_000, "learning_rate": 1e-3}
    )

    def variant(name: str, own: dict[str, Any] | None = None, **options: Any) -> Variant:
        return Variant(name, "armtroi", dataclasses.replace(network, **own or {}), steps | options)

    return [
        variant("armtroi"),
        variant("armtroi_complete_only", missing="none"),
        variant("armtroi_no_attention", {"attention": False}, missing="evenly"),
        variant("armtroi_dropout", {"attention": False}, missing="dropout"),
        *(
            variant(f"mult{case}", parts=parts, missing="none")
            for case, parts in CASES.items()
            if case
        ),
        *(
            variant(f"armtroi_{kept}_only", {"inputs": (kept,)})
            for kept in ("positions", "differences")
        ),
        variant("armtroi_end_to_end", parts=("right",), missing="none"),
        variant("armtroi_end_to_end_search", parts=("right",), missing="none"),
    ][: settings.pick(1, None, None)]


def jobs_of(settings: Settings, clips: list[utd_mhad.Clip]) -> dict[tuple[str, int], Job]:
    """A job for each method and seed. Templates draw no random numbers."""
    seeds, jobs = range(settings.seed, settings.seed + settings.pick(1, 3, 10)), {}
    work: dict[str, Any] = {v.name: (trial, v) for v in variants(settings)}
    work |= {name: (rival, name) for name in RIVALS[: settings.pick(1, None, None)]}
    for name, (function, what) in work.items():
        for seed in seeds if name in (*SEEDED, *RIVALS[2:]) else seeds[:1]:
            jobs[name, seed] = Job(
                f"{name}, seed {seed}",
                [settings.preset, seed, len(clips), what],
                functools.partial(function, what, clips, seed),
            )
    return jobs


def accuracies(runs: dict[tuple[str, int], dict[str, Any]], test: Windows) -> list[Row]:
    """Means over seeds, with intervals over people; and how far the seeds lie apart."""
    rows = []
    for name in dict.fromkeys(name for name, _ in runs):
        each = [cases for (method, _), cases in runs.items() if method == name]
        cases: Any = [name.removeprefix("mult")] if name.startswith("mult") else CASES
        for case in [""] if name in RIVALS or "end_to_end" in name or "s_only" in name else cases:
            right = np.array([found[case] == test.labels for found in each])
            people = [right[:, test.users == person].mean() for person in test.people]
            shown = "mult" if name.startswith("mult") else name
            rows.append(row("utd_mhad", shown, f"accuracy{case}", people))
            if len(each) > 1 and not case:
                rows.append(row("utd_mhad", name, "range_over_seeds", np.ptp(right.mean(axis=1))))
    return rows


def experiment(settings: Settings) -> tuple[Results, Figures]:
    clips = utd_mhad.clips(settings.data_dir)
    jobs = jobs_of(settings, clips)
    runs = dict(zip(jobs, settings.jobs.results(list(jobs.values())), strict=True))
    train, test = odd_and_even(clips)

    def by_person(values: Any) -> list[float]:
        return [float(np.mean(np.asarray(values)[test.users == person])) for person in test.people]

    rows, names = accuracies(runs, test), np.array(test.classes)
    ours = runs["armtroi", settings.seed]
    changes = [
        abs(np.mean(p == test.labels) - np.mean(ours[c] == test.labels))
        for c in CASES
        for p in ours["padded"][c]
    ]
    rows.append(row("utd_mhad", "armtroi", "padding_change", max(changes)))
    for case in CASES:
        marked = semantics.confident_nodes(
            PARENTS, names[train.labels].tolist(), names[ours["train"][case]].tolist()
        )
        said = [semantics.back_off(PARENTS, marked, name) for name in names[ours[case]]]
        right = [
            node in semantics.lineage(PARENTS, name)
            for node, name in zip(said, names[test.labels], strict=True)
        ]
        rows.append(row("utd_mhad", "armtroi_semantic", f"accuracy{case}", by_person(right)))
        rows.append(
            row("utd_mhad", "armtroi_semantic", f"at_leaf{case}", by_person(np.isin(said, names)))
        )
    matrix = np.zeros((len(names), len(names)))
    np.add.at(matrix, (test.labels, ours[""]), 1)
    figures = [
        (
            "Accuracy with every part, and with one missing.",
            bars([r for r in rows if r["metric"].startswith("accuracy")]),
        ),
        (
            "Attention, as the mean over test clips.",
            attention({n: np.array(w) for n, w in ours["attention"].items()}, list(PARTS)),
        ),
        ("Confusion with every part.", confusion({"armtroi": matrix}, test.classes)),
    ]
    return Results(
        {"data": "utd_mhad"}, rows, ["Intervals are over the four test people."]
    ), figures


if __name__ == "__main__":
    launch("gestures", "ArmTroi: gestures", experiment)
