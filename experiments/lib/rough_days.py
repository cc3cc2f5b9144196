"""The trials of `experiments.everyday` on whole workouts: turned, lossy, and another person's."""

import dataclasses
import functools

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

import metasense_jax as ms
from experiments.lib import gym_trials, teach_gestures
from experiments.lib.launch import Setup, quietly
from experiments.lib.recording_scores import area_under_curve
from experiments.lib.workout_data import (
    Tallies,
    Workouts,
    cut,
    on_grid,
    report,
    share,
    spans,
)
from metasense_jax.evaluation.span_matching import matched


def turned(recording: ms.Recording, degrees: float, random: np.random.Generator) -> ms.Recording:
    """Returns the recording of a sensor that is turned by this angle about a random axis."""
    axis = random.normal(size=3)
    turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * degrees, degrees=True).as_matrix()
    signals = (recording.signals.reshape(-1, 3) @ turn.T).reshape(recording.signals.shape)
    return dataclasses.replace(recording, signals=signals)


def workouts(setup: Setup, method: str, validation: bool) -> None:
    """Reports the sets' F1 in each case, and how the open-set score tells sets from rests."""
    data = gym_trials.gym(setup, validation)
    pairs = gym_trials.pairs(setup, data)
    sources = functools.cache(lambda: _trained(setup, method))

    def person(index: int) -> Tallies:
        (first, last), (_, others) = (list(pairs.values())[i] for i in (index, index - 1))
        takes, workout = gym_trials.first_sets(data, first), data.recordings[last]
        model = data.teach(takes) if method == "teach" else data.teach(takes, on=sources())
        found = {f"{method}, {n}": own for n, own in _flagged(data, model, workout).items()}
        kept = workout.time % 2 >= 0.28
        lossy = dataclasses.replace(workout, time=workout.time[kept], signals=workout.signals[kept])
        at_90 = turned(workout, 90, np.random.default_rng([setup.seed, index]))
        cases = {
            "as recorded": (workout, None),
            "as recorded, no search": (workout, "as_is"),
            "turned by 90": (at_90, None),
            "turned by 90, no search": (at_90, "as_is"),
            "lost samples": (lossy, None),
            "another person": (data.recordings[others], None),
            "another person, no search": (data.recordings[others], "as_is"),
        }
        for case, (own, wearing) in cases.items():
            sets = ms.count(model, own, wearing=wearing, progress=False).sets
            found[f"{method}, {case}"] = gym_trials.scores(data, own.name, spans(sets))
        return found

    works = {(who, method): quietly(person, i) for i, who in enumerate(pairs)}
    report(setup, data.name, setup.run(data.name + ", {}, {}", works))


def _trained(setup: Setup, method: str) -> ms.Model:
    """Returns a model of the development people's sets. With `validation`, it has seen them."""
    data = Workouts("ulift_dev", setup.data_dir)
    takes = [cut(data.recordings[s[1]], *s[2:5]) for s in data.marks().itertuples()]
    options = {"steps": 40} if setup.quick and method == "fusion" else {}
    return ms.train(takes, method=method, seed=setup.seed, progress=False, **options)


def _flagged(data: Workouts, model: ms.Model, workout: ms.Recording) -> Tallies:
    """Returns the flags of windows wholly inside sets, and of those wholly between sets."""
    sets, void = (
        own[own["recording"] == workout.name] for own in map(data.marks, ("sets", "void"))
    )
    ways = {"hindsight": ms.predict(model, workout, progress=False)}
    ways["live"] = ms.Stream(model).push(on_grid(model, workout)).windows
    if model.is_taught:
        plain = dataclasses.replace(model, exercises=None)
        ways["windows alone"] = ms.predict(plain, workout, wearing="as_is", progress=False)
    tallies: Tallies = {}
    for way, found in ways.items():
        times = zip(found.start_s, found.end_s, strict=True)
        starts, ends = np.array([own[:2] for own in spans(sets) + spans(void)]).T
        inside, between = np.array([
            (((starts <= a) & (b <= ends))[: len(sets)].any(), ((b <= starts) | (ends <= a)).all())
            for a, b in times
        ]).T  # fmt: skip
        score = found.unfamiliar_score
        tallies[way] = {
            "flagged_in_sets": share(found.unfamiliar[inside]),
            "flagged_between_sets": share(found.unfamiliar[between]),
            "auc": (area_under_curve(score[inside], score[between]), 1),
        }
    return tallies


def another_patient(setup: Setup, method: str, validation: bool) -> None:
    """Reports the therapy sets that are found after another person's correct sets were taught."""
    data = Workouts("physio_form", setup.data_dir)
    people = ["s1", "s2"] if validation else ["s3", "s4", "s5"]
    sets = data.marks().query("recording.str.endswith('_test')")

    def patient(index: int) -> Tallies:
        teacher, own = (
            sets[sets["recording"].str.startswith(people[i])] for i in (index - 1, index)
        )
        model, found = data.teach(teacher.groupby("label").head(1)), dict[str, list[bool]]()
        for name, truth in own.groupby("recording"):
            for way, wearing in {
                "another person": None,
                "another person, no search": "as_is",
            }.items():
                log = ms.count(model, data.recordings[name], wearing=wearing, progress=False)
                pairs = matched(spans(log.sets), spans(truth))
                found.setdefault(way, []).extend(i in pairs for i in range(len(truth)))
        return {way: {"sets_found": share(flags)} for way, flags in found.items()}

    works = {(who,): quietly(patient, i) for i, who in enumerate(people)}
    report(setup, data.name, setup.run("another patient, {}", works))


def gyroscope_stops(setup: Setup, method: str, validation: bool) -> None:
    """Reports a person's last recording of `exermote`, whose gyroscope fails after a third.

    All of that set is development data.
    """
    data = Workouts("exermote", setup.data_dir)
    sets = data.marks().assign(user=lambda own: [data.recordings[n].user for n in own["recording"]])

    def person(user: str) -> Tallies:
        mine = sets[sets["user"] == user]
        takes = mine[mine["repetitions"] > 4].groupby("label").head(1)
        whole = data.recordings[last := mine["recording"].iloc[-1]]
        signals, at = whole.signals.copy(), len(whole.time) // 3
        signals[at:, 3:] = signals[at, 3:]
        truth = mine[(mine["recording"] == last) & ~mine.index.isin(takes.index)]
        truth = spans(truth[truth["start_s"] > whole.time[at]])
        model, found = data.teach(takes), Tallies()
        stopped = pd.DataFrame(whole.signals, columns=whole.channels).assign(time=whole.time)
        stopped.iloc[at:, 3:6] = np.nan
        stuck = dataclasses.replace(whole, signals=signals)
        for case, own in {"whole": whole, "stuck": stuck, "stopped": stopped}.items():
            windows = ms.predict(model, own, progress=False)
            events = [b[1:4] for b in ms.find_bouts(windows) if b.label and b[1] > whole.time[at]]
            right = [
                windows.labels[(windows.start_s >= a) & (windows.end_s <= b)] == label
                for a, b, label in truth
            ]
            found[f"gyroscope {case}"] = {
                "f1": (2.0 * len(matched(events, truth)), len(events) + len(truth)),
                "accuracy": share(np.concatenate([np.empty(0), *right])),
            }
        return found

    users = list(dict.fromkeys(sets["user"]))[: setup.pick(1, None, None)]
    report(setup, data.name, setup.run("exermote, {}", {(u,): quietly(person, u) for u in users}))


def untaught_gestures(setup: Setup, method: str, validation: bool) -> None:
    """Reports the flags after three of ten gestures were taught once. The area is of all scores."""
    for name in ("air_letters", "air_digits"):

        def person(index: int, name: str = name) -> list[list[float]]:
            takes = teach_gestures.people_of(name, setup.data_dir)[index]
            draws = teach_gestures.draws(takes, 1, setup.pick(1, 10, 10), setup.seed)
            each = zip(*(teach_gestures.untaught_scores(*own) for own in draws), strict=True)
            return [np.concatenate(own).clip(max=99).tolist() for own in each]

        count = len(teach_gestures.people_of(name, setup.data_dir))
        people = range(0, setup.pick(2, count, count), 1 + validation)
        found = list(
            setup.run("untaught, {}, {}", {(name, i): quietly(person, i) for i in people}).values()
        )
        groups = {"teach": found} | ({} if validation else {"teach, not tuned on": found[1::2]})
        for group, own in groups.items():
            taught, untaught = zip(*own, strict=True)
            metrics = {
                "taught_flagged": np.array([np.mean(np.array(x) > 0) for x in taught]),
                "untaught_flagged": np.array([np.mean(np.array(x) > 0) for x in untaught]),
                "auc": area_under_curve(np.concatenate(taught), np.concatenate(untaught)),
            }
            setup.report.add(name, group, metrics, 1)
