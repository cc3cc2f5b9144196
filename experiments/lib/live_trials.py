"""The trial of live files: a phone's and a board's, beside the live library on whole workouts."""

import tempfile
from pathlib import Path

import numpy as np

import metasense_jax as ms
from experiments.lib import gym_trials
from experiments.lib.launch import Setup, quietly
from experiments.lib.rough_days import turned
from experiments.lib.workout_data import Tallies, Workouts, on_grid, report


def files(setup: Setup, validation: bool) -> None:
    data = gym_trials.gym(setup, validation)
    pairs = enumerate(gym_trials.pairs(setup, data).items())
    works = {(who,): quietly(_person, data, *pair, [setup.seed, i]) for i, (who, pair) in pairs}
    report(setup, f"{data.name}, live", setup.run(f"files of {data.name}, {{}}", works))


def _person(data: Workouts, first: str, last: str, seed: list[int]) -> Tallies:
    model, workout = data.teach(gym_trials.first_sets(data, first)), data.recordings[last]
    cases = {"": workout, ", turned by 90": turned(workout, 90, np.random.default_rng(seed))}
    found: Tallies = {}
    with tempfile.TemporaryDirectory() as home:
        for name, wearing in (("live file", None), ("board's file", "as_is")):
            path = Path(home) / f"{name}.tflite"
            written = ms.export_tflite(model, path, live=True, c_array=bool(wearing))
            for case, recording in cases.items():
                samples = on_grid(model, recording)
                ours, theirs = (
                    _sets(ms.Stream(path), samples),
                    _sets(ms.Stream(model, wearing=wearing), samples),
                )
                same = sum(any(_is_same(a, b) for b in theirs) for a in ours)
                found[name + case] = _scores(data, last, ours)
                found[name + case]["as_the_library"] = 2.0 * same, len(ours) + len(theirs)
                if not wearing:
                    found["library" + case] = _scores(data, last, theirs)
            found[name] |= {"kb": (written.size_bytes / 1e3, 1), "step_ms": (written.predict_ms, 1)}
    return found


def _sets(stream: ms.Stream, samples: np.ndarray) -> list[ms.ExerciseSet]:
    return [*stream.push(samples).sets, *stream.finish().sets]


def _scores(
    data: Workouts, name: str, sets: list[ms.ExerciseSet]
) -> dict[str, tuple[float, float]]:
    own = gym_trials.scores(
        data, name, [one[1:4] for one in sets], [one.repetitions or 0 for one in sets]
    )
    return {metric: own[metric] for metric in ("f1", "exact", "within_one") if metric in own}


def _is_same(a: ms.ExerciseSet, b: ms.ExerciseSet) -> bool:
    """Returns whether two sets have one class and one count, and their ends within 0.1 s."""
    return a[3:5] == b[3:5] and max(abs(a.start_s - b.start_s), abs(a.end_s - b.end_s)) < 0.1
