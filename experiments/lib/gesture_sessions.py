"""Gestures in whole recordings, from a skeleton's file or a watch to events, by the public calls.

The clips of `utd_mhad` were recorded one by one. Here seven of them, in a random order, are joined
into a session, with two seconds of rest between them.
"""

import dataclasses
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import metasense_jax as ms
from experiments.lib.grouping import grouped
from experiments.lib.word_trials import event_f1
from metasense_jax.api.arm import as_recording
from metasense_jax.core.files import write_table
from metasense_jax.core.recording import Interval
from metasense_jax.core.semantic_tree import Groups, SemanticTree
from metasense_jax.core.skeleton import SKELETON_CHANNELS, columns_of
from metasense_jax.datasets.utd_mhad import Clip
from metasense_jax.training.run import Run

GESTURES, REST_S, CAMERA_HZ = 7, 2.0, 20  # At that rate, a clip lasts as long as its watch's.


def sessions(clips: list[Clip], source: str) -> list[ms.Recording]:
    """Returns the labelled sessions of the `camera`'s skeleton, or of the right wrist's `watch`."""
    random, found = np.random.default_rng(0), []
    for person, own in grouped((clip.person, clip) for clip in clips).items():
        for i, rows in enumerate(
            np.array_split(random.permutation(len(own)), len(own) // GESTURES)
        ):
            session = _joined([own[row] for row in rows], source)
            found.append(dataclasses.replace(session, name=f"p{person}_{i}", user=f"p{person}"))
    return found


def trial(
    train: list[Clip], test: list[Clip], source: str, tree: Groups, options: dict, _: Run
) -> dict[str, list[float]]:
    """Returns each metric for each test person, none of whom gives a shot."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        known, new = sessions(train, source), sessions(test, source)
        path, lineage = Path(folder) / "joints.csv", SemanticTree.of(tree).lineage
        model = ms.train([_as_skeleton(own) for own in known], progress=False, **options)

        def events(session: ms.Recording, lost: str, **how: Any) -> list[ms.Bout]:
            skeleton = _as_skeleton(session)
            joints = skeleton.signals.copy()
            joints[:, columns_of(lost) if lost else slice(0)] = np.nan
            columns = dict(zip(SKELETON_CHANNELS, joints.T, strict=True))
            write_table(path, {"time": skeleton.time, **columns}, 4)
            return ms.find_bouts(ms.predict(model, path, progress=False, **how))

        scores: list[tuple[str, float]] = []
        for own in grouped((session.user, session) for session in new).values():
            truth = [span for i, s in enumerate(own) for span in _later(s.intervals, i)]
            for lost in ("", "left", "right") if source == "camera" else ("",):
                plain, broad = (
                    [
                        e
                        for i, s in enumerate(own)
                        for e in _later(_spans(events(s, lost, **how)), i)
                    ]
                    for how in ({}, {"tree": tree})
                )
                metrics = {"f1": event_f1(plain, truth)} | _of_tree(broad, truth, lineage)
                scores += [(m + f"_no_{lost}" * bool(lost), x) for m, x in metrics.items()]
    return grouped(scores)


def _of_tree(events: list[Interval], truth: list[Interval], lineage: Any) -> dict[str, float]:
    """Returns how many of the events are right, and how many name a gesture and not a group."""
    right = [
        any(start <= (a + b) / 2 <= end and name in lineage(label) for start, end, label in truth)
        for a, b, name in events
    ]
    named = [name in {span.label for span in truth} for *_, name in events]
    return {"tree_right": np.mean(right or 0).item(), "tree_at_leaf": np.mean(named or 0).item()}


def _spans(bouts: list[ms.Bout]) -> list[Interval]:
    return [Interval(*bout[1:4]) for bout in bouts]


def _later(spans: Any, hours: int) -> list[Interval]:
    """Returns the spans so many hours later, so that several sessions can be scored as one."""
    return [Interval(a + 3600 * hours, b + 3600 * hours, label) for a, b, label in spans]


def _as_skeleton(session: ms.Recording) -> ms.Recording:
    if session.channels == SKELETON_CHANNELS:
        return session
    own = as_recording(ms.track_arm(right=session))
    return dataclasses.replace(session, time=own.time, signals=own.signals, channels=own.channels)


def _joined(clips: list[Clip], source: str) -> ms.Recording:
    """Returns the clips in a row. In a rest the signals ease from one's end to the next's start."""
    is_camera = source == "camera"
    rate_hz = CAMERA_HZ if is_camera else clips[0].wrist.rate_hz
    takes = [c.joints.reshape(len(c.joints), -1) if is_camera else c.wrist.signals for c in clips]
    parts: list[np.ndarray] = []
    spans, count = [], round(REST_S * rate_hz)
    for i, take in enumerate([*takes, takes[-1][-1:]]):
        rest = np.linspace(takes[i - 1][-1] if i else take[0], take[0], count)
        rest[:, 3:] *= is_camera  # A watch at rest does not turn.
        start_s = (sum(map(len, parts)) + count) / rate_hz
        parts += [rest, take]
        spans.append((start_s, start_s + len(take) / rate_hz))
    signals = np.concatenate(parts, dtype=np.float32)
    return ms.Recording(
        np.arange(len(signals)) / rate_hz,
        signals,
        SKELETON_CHANNELS if is_camera else clips[0].wrist.channels,
        intervals=tuple(Interval(*span, c.action) for span, c in zip(spans, clips, strict=False)),
    )
