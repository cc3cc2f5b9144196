"""Stores what a release stores, from simulated input, with the answers that it gives.

    python -m tests.released.freeze tests/released/COMMIT

Run it once, in a checkout of the release, and never write that folder again. The script that
wrote an earlier folder is in the commit that added the folder.
"""

import json
import sys
import tarfile
import tempfile
import warnings
from pathlib import Path

import jax
import numpy as np

import metasense_jax as ms
from metasense_jax.methods import pretrained
from metasense_jax.systems.car.simulate import simulate as simulate_drive
from metasense_jax.training import folder
from tests import simulate, strokes
from tests.released.interface import interface
from tests.systems.test_car import table_of

# For each personal model, the recordings whose answers are stored.
DAYS = ("day", "turned", "mirrored")
ANSWERED = {
    "activities": DAYS,
    "activities.others": DAYS,
    "activities.own_weights": DAYS[:1],
    "gestures": ("strokes",),
    "gestures.others": ("strokes",),
    "fusion": DAYS,
    "fusion.shots": DAYS,
    "fusion.others": DAYS,
    "fusion.unlabelled": DAYS,
}
EXPORTED = {
    "activities.others": {"adaptable": True},
    "gestures.others": {"adaptable": True},
    "fusion.shots": {},
    "fusion.others": {"unfamiliar": True},
    "fusion.unlabelled": {"adaptable": True},
}
FIELDS = ("probabilities", "in_set", "unfamiliar", "unfamiliar_score", "wearing", "worn", "start_s")
WINDOW = simulate.SAMPLES
TURNED, MIRRORED = np.array([1, -1, -1] * 2), np.array([-1, 1, 1, 1, -1, -1])


def answers_of(found):
    return {name: getattr(found, name) for name in FIELDS}


def streamed(model, path):
    """A stream's answers for the samples of a file, and its bouts."""
    stream = ms.Stream(model)
    updates = stream.push(ms.read_recordings(path)[0].signals), stream.finish()
    bouts = [bout for update in updates for bout in update.bouts]
    return {
        **answers_of(ms.Predictions.concatenate([update.windows for update in updates])),
        "bout_labels": np.array([bout.label for bout in bouts]),
        "bout_spans": np.array([bout[1:3] for bout in bouts]),
    }


def write_inputs(root):
    def write(name, signals):
        simulate.write(root / f"{name}.csv", simulate.frame(signals), float_format="%.3f")

    parts = ("walk", 6), ("wave", 4), ("sit", 4), ("jump", 6)
    day = np.concatenate([simulate.noisy(label, n * WINDOW, 9, 1) for label, n in parts])
    for name, signs in zip(DAYS, (1, TURNED, MIRRORED), strict=True):
        write(name, day * signs)
    motions = [strokes.stroke(name, 1.2) for name in ("right", "away", "left", "up")]
    write("strokes", strokes.joined(*motions, strokes.shaking(2)))
    for label in simulate.CLASSES:  # Files that only their metasense.toml explains.
        table = simulate.frame(simulate.noisy(label, 2 * WINDOW, 9) / [*[9.80665] * 3, 1, 1, 1])
        path = root / "shots" / f"take-{label}.csv"
        simulate.write(path, table.iloc[:, 1:], header=False, float_format="%.4f")
    (root / "shots" / "metasense.toml").write_text(
        f"format_version = 1\ncolumns = {json.dumps(simulate.CHANNELS)}\ninput_rate_hz = 25\n"
        'acc_unit = "g"\ngyro_unit = "rad/s"\npattern = "take-{label}.csv"\n'
    )


def write_personal_models(root):
    waving = simulate.noisy("wave", 2 * WINDOW, 9, 2).reshape(2, WINDOW, 6), "anything else"
    taught = {"data": root / "shots", "window_seconds": WINDOW / simulate.RATE}
    ms.teach(**taught, out=root / "activities", kind="activities")
    ms.adapt(root / "activities", waving, out=root / "activities.others")
    pretrained.load("activities").save(root / "weights.npz")
    ms.teach(**taught, out=root / "activities.own_weights", weights=root / "weights.npz")

    def take(name, label):
        return strokes.recording(strokes.joined(strokes.stroke(name)), label)

    ms.teach([take(name, name) for name in ("left", "right", "up")], out=root / "gestures")
    ms.adapt(root / "gestures", take("away", "anything else"), out=root / "gestures.others")

    ms.train(simulate.windows(range(4), 6), model="cnn_small", steps=30, out=root / "fusion")
    ms.adapt(root / "fusion", root / "shots", shots=1, out=root / "fusion.shots")
    ms.adapt(root / "fusion.shots", waving, out=root / "fusion.others")
    ms.adapt(root / "fusion.shots", unlabelled=root / "turned.csv", out=root / "fusion.unlabelled")


def write_answers(root):
    for model, recordings in ANSWERED.items():
        if model in EXPORTED:
            ms.export_tflite(root / model, root / f"{model}.tflite", **EXPORTED[model])
        for name in recordings:
            data, stem = root / f"{name}.csv", root / f"{model}.{name}"
            tables = {"out": f"{stem}.windows.csv", "events": f"{stem}.events.csv"}
            np.savez(f"{stem}.npz", **answers_of(ms.predict(root / model, data, **tables)))
            np.savez(f"{stem}.live.npz", **streamed(root / model, data))
            if model in EXPORTED:
                found = ms.predict(root / f"{model}.tflite", data)
                np.savez(f"{stem}.lite.npz", **answers_of(found))
    ms.health(root / "fusion.shots.day.events.csv", out=root / "health", start="2025-03-01 08:00")
    (root / "health" / "report.html").unlink()


def coarsen(path):
    """Stores a large network again with three values a layer, so that the fixture is small."""

    def coarse(w):
        return np.sign(w) * (np.abs(w) > 1.5 * w.std()) * 2 * w.std() if w.size > 2000 else w

    with folder.reading(path) as stored:
        variables = stored.arrays["variables"]
        variables["params"] = jax.tree.map(coarse, variables["params"])
    folder.write(stored, path, overwrite=True)


def words(people, each):
    """Half a second of a rising, a level or a falling tone, at each person's own pitch."""
    time, random = np.arange(2000) / 4000, np.random.default_rng(people[0])
    cases = [(p, s) for p in people for s in (-400, 0, 400) for _ in range(each)]
    tones = [np.sin(2 * np.pi * (600 + 20 * p + s * time) * time) for p, s in cases]
    signals = (0.3 * np.array(tones) + random.normal(0, 0.01, (len(cases), 2000))).round(2)
    users, labels = np.array(cases).T
    return ms.Windows.from_arrays(
        signals[..., None], labels.astype(str), users, rate_hz=4000, channels=["audio"]
    )


def write_systems(root):
    speech = ms.train(words(range(3), 2), model="cnn_small", steps=6, validation_folds=1)
    ms.adapt(speech, words([9], 1), out=root / "speech")
    coarsen(root / "speech")
    sound = words([8], 2).signals.reshape(-1, 1)[:-700]
    np.savez(root / "speech.npz", sound=sound, **answers_of(ms.predict(root / "speech", sound)))

    ms.train(simulate.windows(), model="cruft", steps=4, batch=2, out=root / "cruft")
    coarsen(root / "cruft")
    found = ms.predict(root / "cruft", root / "day.csv")
    np.savez(root / "cruft.npz", probabilities=found.probabilities, variances=found.variances)

    with tempfile.TemporaryDirectory() as drives:
        for seed in range(2):
            simulate.write(Path(drives) / f"{seed}.csv", table_of(simulate_drive(seed, 4)))
        ms.train_car(drives, root / "car", steps=4, simulated_drives=0)
    table = table_of(simulate_drive(9, 1)).iloc[:1500, :10]
    simulate.write(drive := root / "drive.csv", table, float_format="%.3f")
    hindsight, live = (ms.track_car(drive, root / "car", live=live) for live in (False, True))
    np.savez(root / "car.npz", position=hindsight.position, live=live.position)


def pack(root, out):
    """Writes several archives, so that each stays under 1 MB."""
    archive_of = {"fusion": "fusion", "speech": "speech", "cruft": "systems", "car": "systems"}
    groups = {}
    for path in sorted(root.iterdir()):
        name = "exported" if path.suffix == ".tflite" else archive_of.get(path.name.split(".")[0])
        groups.setdefault(name or "taught", []).append(path)
    for name, paths in groups.items():
        with tarfile.open(out / f"{name}.tar.xz", "w:xz", preset=9) as archive:
            for path in paths:
                archive.add(path, path.name)


def main(out):
    out.mkdir(parents=True)
    lines = (f"{json.dumps(name)}: {json.dumps(part)}" for name, part in interface().items())
    (out / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        root = Path(scratch)
        for write in (write_inputs, write_personal_models, write_answers, write_systems):
            write(root)
        pack(root, out)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
