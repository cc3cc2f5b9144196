"""Runs each `metasense` command of the manual as it is written, page by page.

    python -m tests.manual FOLDER [PAGE...]

It takes about ten minutes, and so belongs to `make release`. Trainings are cut to 20 steps. The
files that the pages suppose are made from `watch`, or simulated.
"""

import json
import re
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import metasense_jax as ms
from experiments.lib.waits import write_cwa
from metasense_jax.methods.pretrained import SHIPPED
from metasense_jax.systems.arm.simulate import simulate as simulate_arm
from metasense_jax.systems.car import simulate as cars
from metasense_jax.systems.car.drives import to_degrees
from tests import lifts, simulate, voices
from tests.systems import test_arm_gestures as skeletons
from tests.systems.test_arm import write as write_arm
from tests.systems.test_arm_adapting import table as filmed
from tests.systems.test_arm_sensors import save_model_of_curls
from tests.systems.test_car import table_of, tunnel
from tests.systems.test_context_in_use import features
from tests.systems.test_regression import table as knee
from tests.test_docs import PAGES, ROOT, blocks

LEFT_OUT = "download|--serve|--data (dsa|extra)"  # These need a network or data, or never end.
TRAINS = (
    r"^metasense (train(?!.*--method templates)|demo|evaluate(?!.*--methods stats ))(?!.*--steps)"
)
# The models that a page takes for granted, having been made on another.
SUPPOSED = {
    "app": ["mine"],
    "armtroi": ["curls"],
    "everyday": ["model", "personal"],
    "export": ["mine"],
    "live": ["mine"],
}


def write_files(home):
    watch = ms.load_windows("watch")
    watch = watch[watch.devices == "right"]

    def write(path, windows):
        simulate.write(home / path, simulate.frame(windows.signals.reshape(-1, 6), 50))

    mine = watch[watch.users == "p1"]
    for i, label in enumerate(watch.classes):
        own = watch[watch.labels == i]
        for person in watch.people[1:5]:
            write(f"people/{person}/{label}/first.csv", own[own.users == person])
            write(f"walks/day{i % 3}/{person}/{label}.csv", own[own.users == person])
        for folder in ("me", "shots"):
            write(f"{folder}/{label}/one.csv", own[own.users == "p1"][:3])
    for name in ("today.csv", "day.csv", "last_week/monday.csv"):
        write(name, mine)
    for name, like, count in (("squat", "raise", 10), ("curl", "curl", 8)):
        take = lifts.take(like, count, 50).signals
        simulate.write(home / "first_day" / name / "1.csv", simulate.frame(take, 50))
        later = lifts.take(like, count, 50, seconds=2.1).signals
        simulate.write(home / "second_day" / name / "1.csv", simulate.frame(later, 50))
    for name, thigh in (
        ("curl", lifts.rest(18.4, rate_hz=50)),
        ("lunge", lifts.take("raise", 6, 50).signals),
    ):
        for sensor, own in (("wrist", lifts.take("curl", 6, 50).signals), ("thigh", thigh)):
            own = lifts.recording(own, seed=len(name)).signals
            simulate.write(
                home / "two_sensors" / name / f"take_{sensor}.csv", simulate.frame(own, 50)
            )
    for name in ("today", "export"):
        shutil.make_archive(home / name, "zip", home, "today.csv")
    (home / "plan.csv").write_text(f"label,sets,repetitions\n{watch.classes[0]},3,\n")
    first = mine.first(3)
    labels = np.array(first.classes)[first.labels].repeat(128)
    table = simulate.frame(first.signals.reshape(-1, 6), 50).assign(label=labels, recording=labels)
    simulate.write(home / "activities.csv", table)
    simulate.write(home / "my_minutes.csv", table)
    simulate.write(home / "features.csv", features(0))
    simulate.write(home / "new_features.csv", features(1).filter(regex="^(?!label)"))
    write_cwa(home / "week.cwa", mine.signals[..., :3].reshape(-1, 3).repeat(2, axis=0), 0.01)
    (home / "study").mkdir()
    for person in ("p1", "p2"):
        shutil.copy(home / "week.cwa", home / "study" / f"{person}.cwa")
    shutil.copytree(SHIPPED, home / "results" / "mine")

    arm = simulate_arm(ms.Body(side="right"), 8, 0, lean_degrees=20, walk=True)
    other = simulate_arm(ms.Body(), 8, 1, lean_degrees=20, walk=True).watch
    watches = dict.fromkeys(("watch", "right", "coach"), arm.watch)
    for name, recording in (watches | {"left": other, "belt": arm.torso}).items():
        write_arm(home / f"{name}.csv", recording)
    save_model_of_curls(home / "models" / "curls")
    for seed in range(3):
        simulate.write(home / "drives" / f"{seed}.csv", table_of(cars.simulate(seed, 20)))
    simulate.write(home / "trip.csv", table_of(cars.simulate(9, 8)).iloc[:, :10])
    simulate.write(home / "tunnel.csv", tunnel(table_of(cars.simulate(9, 20))))
    simulate.write(home / "filmed.csv", filmed(0, seconds=10))
    simulate.write(home / "my_knee.csv", knee(9, 10))
    for person in range(5):
        simulate.write(home / "knees" / f"p{person}" / "walk.csv", knee(person, 40))
    lines = [to_degrees(line, cars.ORIGIN)[:, ::-1].tolist() for line in cars.streets(9)]
    roads = {"type": "MultiLineString", "coordinates": lines}
    (home / "roads.geojson").write_text(json.dumps(roads))

    for speaker in range(3):
        voices.write_clips(home / "speakers" / f"p{speaker}", speaker, 6)
    voices.write_clips(home / "my_words", 3, 3)
    voices.write(home / "talk.wav", voices.spoken(voices.WORDS * 2, 3, 20)[0])
    voices.write(home / "kitchen" / "fan.wav", np.random.default_rng(0).normal(0, 0.01, 24_000))
    names = dict(zip(("swipe left", "swipe right", "wave"), skeletons.KNOWN, strict=True))
    for seed, folder in enumerate(("my_tracks", "tracks/p2", "tracks/p3", "tracks/p4")):
        for name, move in names.items():
            simulate.write(home / folder / name / "joints.csv", skeletons.session([move] * 4, seed))
    (home / "tree.toml").write_text(blocks(ROOT / "docs" / "arm_gestures.md", "toml")[0])

    model = ms.train(home / "people", out=home / "models" / "model", steps=20)
    personal = ms.adapt(model, home / "me", out=home / "models" / "personal")
    ms.predict(personal, home / "today.csv", out=home / "predictions.csv")
    ms.teach(home / "shots", out=home / "models" / "mine")


def run_page(page, files, folder):
    """The commands that failed."""
    lines = [line for code in blocks(page, "sh") for line in code.splitlines()]
    lines = [line.split("#")[0].strip() for line in lines if line.startswith("metasense ")]
    if not (lines := [line for line in lines if not re.search(LEFT_OUT, line)]):
        return []
    shutil.copytree(files, folder)
    for name in SUPPOSED.get(page.stem, ()):
        shutil.copytree(files / "models" / name, folder / name)
    failed, running = [], []
    for line in lines:
        print(f"\n[{page.name}] $ {line}", flush=True)
        words = shlex.split(line.removesuffix("&"))[1:]
        words += ["--steps", "20"] if re.search(TRAINS, line) else []
        start = time.perf_counter()
        running.append(
            subprocess.Popen([sys.executable, "-m", "metasense_jax", *words], cwd=folder)
        )
        if not line.endswith("&"):
            failed += [line] * any([process.wait() for process in running])  # noqa: C419
            running = []
            print(f"({time.perf_counter() - start:.0f} s)", flush=True)
    return failed


def main(folder, *names):
    home = Path(folder).resolve()
    if not (home / "files").exists():
        write_files(home / "files")
    pages = [page for page in PAGES if not names or page.stem in names]
    failed = [line for page in pages for line in run_page(page, home / "files", home / page.stem)]
    sys.exit("\n".join(["These failed:", *failed]) if failed else 0)


if __name__ == "__main__":
    main(*sys.argv[1:])
