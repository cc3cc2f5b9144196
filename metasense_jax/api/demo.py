"""The whole job once, on real smartwatch data, leaving files to try the commands on."""

import itertools
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from metasense_jax.api.count import logged
from metasense_jax.api.predict import predict
from metasense_jax.api.train import adapt, train
from metasense_jax.core import defaults
from metasense_jax.core.channels import GRAVITY
from metasense_jax.core.errors import InputWarning
from metasense_jax.core.files import PathLike, fetched, staged
from metasense_jax.core.orientations import NAMES, signs
from metasense_jax.core.recording import Recording
from metasense_jax.core.results import Results
from metasense_jax.datasets import watch
from metasense_jax.datasets.sources import load_windows
from metasense_jax.evaluation import tally_report
from metasense_jax.evaluation.figures import figures_of
from metasense_jax.evaluation.protocol import Design
from metasense_jax.evaluation.score_rows import cost_rows
from metasense_jax.evaluation.trials import Fitted, Trials
from metasense_jax.personal.model import Model
from metasense_jax.personal.teaching import teach
from metasense_jax.recognition.bouts import find_bouts
from metasense_jax.recognition.pipeline import PredictOptions
from metasense_jax.reports.html import check_report, write_report
from metasense_jax.reports.timeline import timeline
from metasense_jax.reports.workout_figures import one_set
from metasense_jax.training.folder import check_free

_PERSON, _ARM = "p1", "right"  # Simply the first person.
_SHOTS = (0, 1, 2, 5)


def demo(
    out: PathLike | None = None,
    *,
    method: str = defaults.METHOD,
    steps: int | None = None,
    seed: int = 0,
    overwrite: bool = False,
    progress: bool = True,
) -> Results:
    """Returns the accuracy of a model of nine people's shoulder exercises, adapted to a tenth.

    Args:
        out: a folder for the report, the model and example recordings. By default it is a new
            one named `demo_output`, with a number if that is taken. `config["out"]` names it.
    """
    names = (Path("demo_output" + f"_{i}" * (i > 1)) for i in itertools.count(1))
    folder = Path(out) if out is not None else next(name for name in names if not name.exists())
    check_free(folder / "model", overwrite)
    check_free(folder / "taught", overwrite)
    check_report(folder)
    recordings = watch.load()
    windows = load_windows(recordings)
    options = {} if steps is None else {"steps": steps}
    model = train(
        windows[windows.users != _PERSON],
        out=folder / "model",
        method=method,
        seed=seed,
        overwrite=overwrite,
        progress=progress,
        **options,
    )
    base, person = model.trained, windows[windows.users == _PERSON]
    trials = Trials(Design(_SHOTS), windows.classes, seed)
    records = [trials.record(method, Fitted(base.method, base.variables, base), person)]
    config = {
        "data": "watch",
        "person": _PERSON,
        "method": method,
        "seed": seed,
        "out": str(folder),
        **options,
    }
    note = (
        "This is one person, with the watch on each arm, so there are no intervals. "
        '"metasense evaluate `data` watch" tests all ten people.'
    )
    own = sorted(
        (r for r in recordings if (r.user, r.device) == (_PERSON, _ARM)), key=lambda r: r.name
    )
    _write_examples(folder, own)
    story, figure = _session(model, folder)
    log, counted = _counting(folder)
    rows = tally_report.rows("watch", records) + cost_rows("watch", records)
    results = Results(config, rows, [note, *tally_report.notes(records), log, story])
    drawn = (*figures_of(results), *tally_report.figures(records, windows.classes))
    first, *rest = (own[1:] for own in drawn)
    caption = "A session with motion that nobody taught, after which the strap is turned."
    write_report(
        folder, "Adapting to a new person", results, [first, (caption, figure), *counted, *rest]
    )
    return results


def _session(model: Model, folder: Path) -> tuple[str, Figure]:
    """Returns, in words and as a figure, the bouts of `session.csv` after three shots a class."""
    with warnings.catch_warnings(action="ignore", category=InputWarning), fetched(folder) as local:
        found = predict(
            adapt(model, local / "shots", shots=3), local / "session.csv", progress=False
        )
    bouts = find_bouts(found)
    lines = [
        "session.csv has three exercises, simulated waving that nobody taught, and then four "
        "exercises with the strap turned. From three shots of each, the model finds:"
    ]
    for bout in bouts:
        wearing = found.wearing[np.searchsorted(found.start_s, (bout.start_s + bout.end_s) / 2) - 1]
        how = "" if wearing == "as_is" or not bout.label else f", worn {wearing}"
        lines.append(
            f"  {bout.start_s:3.0f} to {bout.end_s:3.0f} s  {bout.label or bout.kind}{how}"
        )
    return "\n".join(lines), timeline(found, bouts)


def _counting(folder: Path) -> tuple[str, list[tuple[str, Figure]]]:
    """Returns the log of `workout.csv` in words, and a figure of its first set.

    The model is taught from `shots` alone, without their counts.
    """
    with warnings.catch_warnings(action="ignore", category=InputWarning), fetched(folder) as local:
        model = teach(local / "shots", folder / "taught", overwrite=True)
        workout, traces = logged(model, local / "workout.csv", folder / "log", PredictOptions(), {})
    lines = [
        "workout.csv has the later half of each exercise. Taught the earlier halves, it counts:"
    ]
    caption = "One set of the workout, and its repetitions laid over the person's own example."
    figures = [(caption, one_set(trace)) for trace in traces[:1]]
    return "\n  ".join(lines + workout.summary()), figures


def _waving(seconds: float, rate_hz: float) -> np.ndarray:
    """Returns a raised forearm that swings about the watch's z axis, twice a second."""
    phase = 4 * np.pi * np.arange(round(seconds * rate_hz)) / rate_hz
    angle, rate, push = (
        0.4 * np.sin(phase),
        1.6 * np.pi * np.cos(phase),
        -6.4 * np.pi**2 * np.sin(phase),
    )
    acc = [GRAVITY * np.cos(angle) - 0.25 * rate**2, 0.25 * push - GRAVITY * np.sin(angle)]
    return np.column_stack([*acc, *np.zeros((3, len(phase))), rate])


def _write_examples(folder: Path, recordings: list[Recording]) -> None:
    """Writes shots from the first half of each exercise, a workout of the second halves, and a
    session in which that workout is disturbed."""
    late = []
    for recording in recordings:
        half = len(recording.time) // 2
        path = folder / "shots" / recording.intervals[0].label / "recording.csv"
        _write_plain(path, recording.signals[:half], recording)
        late.append(recording.signals[half:])
    _write_plain(folder / "workout.csv", np.concatenate(late), like := recordings[0])
    turn = signs(like.channels)[list(NAMES).index("turned_z")]
    parts = [*late[:3], _waving(20, like.rate_hz), *(part * turn for part in late[3:])]
    _write_plain(folder / "session.csv", np.concatenate(parts), like)


def _write_plain(path: Path, signals: np.ndarray, like: Recording) -> None:
    table = np.column_stack([np.arange(len(signals)) / like.rate_hz, signals])
    with staged(path) as aside:
        np.savetxt(
            aside, table, "%.7g", ",", header=",".join(["time", *like.channels]), comments=""
        )
