"""A study's folder to its tables: the figures, the faults, resuming, and workers that die."""

import concurrent.futures
import json
import math
import multiprocessing
import os
import shutil
import sys
import threading
import time
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.optimize import least_squares

import metasense_jax as ms
from metasense_jax import InputError, InputWarning
from metasense_jax.systems.cohort import overview, workers
from metasense_jax.systems.cohort.autocalibration import fit_to_gravity
from metasense_jax.systems.cohort.digest import digest_of
from tests import simulate
from tests.systems.wrist import BOUT_MINUTES, ax3, bouts, table_at

OPTIONS = {"pattern": "{user}_*.cwa", "least_wear_hours": 0.02, "progress": False}
EVENING, MORNING = "2025-03-29 23:59", "2025-03-31 08:00"


@pytest.fixture
def study(tmp_path):
    ax3(tmp_path / "study" / "007_a.cwa", (EVENING, bouts("walk", "sit", "sit")))
    ax3(tmp_path / "study" / "007_b.cwa", (MORNING, bouts("walk", "walk")))
    ax3(tmp_path / "study" / "NA_a.cwa", (EVENING, bouts("sit")), (MORNING, bouts("sit", "sit")))
    return tmp_path / "study"


@pytest.fixture
def read(monkeypatch):
    """The files that have been read in this process."""
    names = []

    def noting(order):
        names.append(order.delivery.files[0])
        return digest_of(order)

    monkeypatch.setattr(workers, "digest_of", noting)
    return names


def test_a_persons_rows_are_the_days_of_health(study, wrist_model):
    found = ms.cohort(study, checkpoint=wrist_model, timezone="Europe/Paris", **OPTIONS)
    days = found.days.set_index(["user", "day"])
    assert days.index.tolist() == [(u, f"2025-03-{d}") for u in ("007", "NA") for d in (29, 30, 31)]
    lengths = days[["worn_minutes", "unworn_minutes", "missing_minutes"]].sum(axis=1)
    assert lengths.tolist() == pytest.approx([1440, 1380, 1440] * 2)
    assert days["valid"].tolist() == [False, False, True] * 2
    (study / "NA_a.cwa").unlink()
    for day in ms.health(study, checkpoint=wrist_model, timezone="Europe/Paris"):
        row = days.loc["007", day.day]
        ours = [row["minutes:walk"], row["minutes:sit"], row["unknown_minutes"], row["index"]]
        theirs = [*(day.minutes.get(name, 0) for name in ("walk", "sit")), day.unknown_minutes]
        assert ours == pytest.approx([*theirs, day.index], abs=1e-5)
    person = found.people.iloc[0]
    assert person[["files", "days", "valid_days", "zone"]].tolist() == [2, 3, 1, "Europe/Paris"]
    assert person["minutes:walk"] == pytest.approx(2 * BOUT_MINUTES)
    assert person["index"] == pytest.approx(math.tanh(2 * 2 * 38.4 / 2.56 / 3000))


def test_enmo_after_calibration_is_that_of_the_true_acceleration(tmp_path):
    random = np.random.default_rng(0)
    ups = random.normal(size=(60, 3))
    ups = (ups / np.linalg.norm(ups, axis=1, keepdims=True)).repeat(1000, axis=0)
    moving, table = bouts(*["walk"] * 5, *["jump"] * 5)[:36_000], np.tile([0, 0, 1], (48_000, 1))
    truth = np.vstack([ups, moving, table]) + random.normal(0, 0.004, (144_000, 3))
    path = ax3(tmp_path / "p.cwa", (MORNING, truth * [1.04, 0.97, 1.03] + [0.03, -0.02, 0.04]))
    found = ms.cohort(path, thresholds_mg=[50, 115], unworn=ms.Unworn(minutes=5), progress=False)
    (day,), (file,) = found.days.to_dict("records"), found.files.to_dict("records")
    enmo = 1000 * (np.linalg.norm(truth[:96_000], axis=1) - 1).clip(0).reshape(-1, 500).mean(axis=1)
    assert (day["worn_minutes"], day["unworn_minutes"]) == pytest.approx((16, 8))
    assert day["enmo_mg"] == pytest.approx(enmo.mean(), abs=0.3)
    above = [day["minutes_above_50mg"], day["minutes_above_115mg"]]
    assert above == pytest.approx([np.sum(enmo >= mg) / 12 for mg in (50, 115)], abs=0.1)
    assert file["calibration_error_before_mg"] > 25 and file["calibration_error_mg"] < 0.5
    assert "index" not in day and file["calibration"] == "applied"


def test_the_calibration_is_scipys_robust_fit_and_needs_all_orientations():
    random = np.random.default_rng(0)
    ups = random.normal(size=(300, 3))
    still = ups / np.linalg.norm(ups, axis=1)[:, None] * 1.03 + random.normal(0.02, 0.003, (300, 3))
    still[:10] *= 1.1  # A lift.

    def residuals(p):
        return np.linalg.norm(p[:3] + p[3:] * still, axis=1) - 1

    expected = least_squares(residuals, [0, 0, 0, 1, 1, 1], loss="huber", f_scale=0.005).x
    assert np.r_[*fit_to_gravity(still)[:2]] == pytest.approx(expected, abs=1e-5)
    upright = fit_to_gravity(still[still[:, 2] > 0])
    assert upright.outcome == "too few orientations" and upright.gain.tolist() == [1, 1, 1]


def test_a_files_rate_gaps_and_clipping(tmp_path):
    wave = np.sin(np.arange(3840) / 7)[:, None] * [6, 1, 0] + [0, 0, 1]
    path = ax3(tmp_path / "p.cwa", (MORNING, wave), ("2025-03-31 08:10", wave))
    file = ms.cohort(path, progress=False).files.iloc[0]
    assert file[["rate_hz", "gaps", "gap_minutes"]].tolist() == pytest.approx([100, 1, 9.36])
    assert file["clipped_share"] == pytest.approx(np.mean(np.abs(wave) > 3.99), abs=0.002)
    assert file[["start", "clock"]].tolist() == ["2025-03-31 08:00:00", "fixed"]


def test_bad_files_are_listed_and_the_rest_goes_on(study, tmp_path, cli):
    (study / "ben_a.cwa").write_bytes(b"not a recording")
    (study / "cy_a.cwa.gz").write_bytes(b"\x1f\x8b\x08 cut off")
    (study / "di_a.cwa").symlink_to(study / "gone")
    (study / "ed.zip").write_bytes(b"PK")
    (study / "participants.csv").write_text("user,age\n007,40\n")
    flags = "cohort", "--data", study, "--pattern", "{user}_*.cwa", "--out", study / "tables"
    for _ in range(2):
        out, err = cli(*flags, status=2)
        files = pd.read_csv(study / "tables" / "files.csv", index_col="file", keep_default_na=False)
        assert files["status"].tolist() == ["ok"] * 3 + ["failed"] * 4 + ["skipped"]
        assert "ben_a.cwa holds no whole block" in err and "3 ok" in out and "warning" not in err
    assert files["reason"][3:].all() and str(tmp_path) not in "".join(files["reason"])
    people = pd.read_csv(study / "tables" / "people.csv", index_col="user")
    assert people.loc["ben", ["days", "failed_files"]].tolist() == [0, 1]


def test_overlapping_files_count_once_from_the_device_that_was_worn(tmp_path, wrist_model):
    walk, table = bouts(*["walk"] * 5)[:12_000], np.tile([0, 0, 1.0], (12_000, 1))
    ax3(tmp_path / "p_1.cwa", (MORNING, np.vstack([walk, table])))
    ax3(tmp_path / "p_2.cwa", ("2025-03-31 08:01", bouts(*["sit"] * 5)[:18_000]))
    with pytest.warns(InputWarning, match="p_2.cwa: p_1.cwa covers 3.0 of the same minutes"):
        found = ms.cohort(tmp_path, checkpoint=wrist_model, unworn=ms.Unworn(minutes=1), **OPTIONS)
    day = found.days.iloc[0][["minutes:walk", "minutes:sit", "unworn_minutes"]]
    assert day.tolist() == pytest.approx([2, 2, 0], abs=0.05)
    assert found.files["status"].tolist() == ["ok", "overlap"]


def test_files_that_meet_within_a_minute_are_joined(tmp_path):
    ax3(tmp_path / "p_1.cwa", (MORNING, bouts("walk")[:2400]))
    ax3(tmp_path / "p_2.cwa", ("2025-03-31 08:00:24", bouts("walk")[:2400]))
    assert ms.cohort(tmp_path, **OPTIONS).days["worn_minutes"].tolist() == pytest.approx([0.8])


def test_a_rerun_reads_only_what_changed(study, tmp_path, read, wrist_model):
    def run(**changes):
        read.clear()
        return ms.cohort(study, out=tmp_path / "out", **OPTIONS | changes)

    first = run()
    assert len(read) == 3 and run().days.equals(first.days) and not read
    assert run(timezone="Asia/Tokyo", least_wear_hours=0).reused == 3 and not read
    ax3(study / "007_b.cwa", (MORNING, bouts("walk")))
    (study / "007_a.cwa").unlink()
    assert run().days["worn_minutes"][0] == pytest.approx(BOUT_MINUTES) and read == ["007_b.cwa"]
    one, _ = (tmp_path / "out" / "digests").iterdir()
    one.write_bytes(one.read_bytes()[:300])
    assert run().reused == 1 and len(read) == 1
    assert [run(checkpoint=wrist_model).reused for _ in range(2)] == [0, 2]


def test_a_run_that_is_stopped_resumes(study, tmp_path, read, monkeypatch):
    noting = workers.digest_of

    def stopping(order):
        if len(read) == 2:
            raise KeyboardInterrupt
        return noting(order)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(workers, "digest_of", stopping)
        ms.cohort(study, out=tmp_path / "out", **OPTIONS)
    found = ms.cohort(study, out=tmp_path / "out", **OPTIONS)
    assert read == ["007_a.cwa", "007_b.cwa", "NA_a.cwa"]
    assert found.days.equals(ms.cohort(study, **OPTIONS).days)


def test_shards_give_the_whole_and_one_with_a_bad_file_fails(study, tmp_path, read, cli):
    (study / "zoe_a.cwa").write_bytes(b"")
    flags = "cohort", "--data", study, "--pattern", "{user}_*.cwa", "--out", tmp_path / "out"
    assert "3 of 4 files are left" in cli(*flags, "--shard", "2/3")[0]
    assert "zoe_a.cwa" in cli(*flags, "--shard", "0/3", status=2)[1]
    assert not (tmp_path / "out" / "days.csv").exists()
    assert "3 ok, 1 failed" in cli(*flags, "--shard", "1/3", status=2)[0] and len(read) == 4


def test_each_person_may_have_a_model(study, tmp_path, wrist_model):
    shots = (bouts("jump")[::4] * 9.80665).reshape(30, -1, 3)
    with pytest.warns(InputWarning, match="new class"):
        ms.adapt(wrist_model, (shots, "run"), out=tmp_path / "models" / "007")
    with pytest.warns(InputWarning, match="NA_a.cwa: The model folder .* does not exist"):
        ms.cohort(study, checkpoint=tmp_path / "models" / "{user}", **OPTIONS)
    models = {"007": tmp_path / "models" / "007", "NA": wrist_model}
    days = ms.cohort(study, checkpoint=models, **OPTIONS).days
    assert days["minutes:run"].isna().tolist() == (days["user"] == "NA").tolist()


def test_folders_zip_files_sensors_long_tables_and_files_without_dates(tmp_path):
    table = table_at(MORNING)
    simulate.write(tmp_path / "anna" / "week" / "acc.csv", table)
    gyro = table.rename(
        columns=lambda name: name.replace("acc", "gyro") + " (deg/s)" * ("_" in name)
    )
    simulate.write(tmp_path / "anna" / "week" / "gyro.csv", gyro)
    with zipfile.ZipFile(tmp_path / "ben.zip", "w") as archive:
        for day in (1, 2):
            archive.writestr(f"{day}.csv", table_at(f"2025-04-0{day}").to_csv(index=False))
    simulate.write(tmp_path / "all.csv", pd.concat([table.assign(user=u) for u in ("cy", "di")]))
    simulate.write(tmp_path / "ed.csv", table.assign(time=np.arange(len(table)) / 25))
    with pytest.warns(InputWarning, match="ed.csv: It has no dates"):
        assert len(ms.cohort(tmp_path, out=tmp_path / "earlier", progress=False).days) == 5
    days = ms.cohort(tmp_path, start={"ed": "2025-05-01 10:00:07"}, progress=False).days
    assert days["user"].tolist() == ["anna", "ben", "ben", "cy", "di", "ed"]
    assert days["worn_minutes"].tolist() == pytest.approx([BOUT_MINUTES] * 6)
    assert days["day"].iloc[-1] == "2025-05-01"


def test_a_column_names_the_person_unless_a_pattern_does(tmp_path, cli):
    simulate.write(tmp_path / "in" / "export1.csv", table_at(MORNING).assign(user="ben"))
    both = pd.concat([table_at(EVENING).assign(user=user) for user in ("ben", "cy")])
    simulate.write(tmp_path / "in" / "export2.csv", both)
    (tmp_path / "in" / "di.agd").write_bytes(b"\0")
    flags = "cohort", "--data", tmp_path / "in", "--out", tmp_path / "out"
    out, _ = cli(*flags, "--acc_unit", "m/s^2")
    assert "taken to be: ben, cy." in out and "Skipped: di.agd." in out
    files = pd.read_csv(tmp_path / "out" / "files.csv", index_col="file")
    assert "'ben', and its path 'export1'" in files["warnings"]["export1.csv"]
    assert '"acc_unit": "m/s^2"' in (tmp_path / "out" / "cohort.json").read_text()
    assert "taken to be" not in cli(*flags, "--acc_unit", "m/s^2", "--pattern", "{user}.csv")[0]
    assert pd.read_csv(tmp_path / "out" / "people.csv")["user"].tolist() == ["ben", "cy", "export1"]


def test_a_clock_that_jumps_by_years_adds_no_rows_and_an_empty_day_is_blank(tmp_path):
    starts = "2005-01-01 08:00", EVENING, MORNING
    path = ax3(tmp_path / "p.cwa", *((start, bouts("walk")) for start in starts))
    found = ms.cohort(path, progress=False)
    assert found.days["day"].tolist() == ["2005-01-01", "2025-03-29", "2025-03-30", "2025-03-31"]
    assert "jumps from 2005-01-01 to 2025-03-29" in found.files["warnings"][0]
    drawn = overview.glance(found).axes[0].images[0].get_array()
    assert np.ma.getmaskarray(drawn).tolist() == [[False, False, True, False]]


def test_a_short_still_file_and_a_poor_calibration_are_told(tmp_path, cli):
    still = np.random.default_rng(0).normal([0, 0, 1.04], 0.003, (36_000, 3))
    path = ax3(tmp_path / "p.cwa", (MORNING, still))
    path.write_bytes(path.read_bytes() + b"cut off")
    assert "ENMO is doubtful: 1" in cli("cohort", "--data", path, "--out", tmp_path / "out")[0]
    (said,) = pd.read_csv(tmp_path / "out" / "files.csv")["warnings"]
    assert "less than the 60 minutes" in said and "damaged" in said and str(tmp_path) not in said
    found = ms.cohort(path, unworn=ms.Unworn(minutes=5), progress=False)
    assert "still" not in found.files["warnings"][0]


def test_intensity_is_counted_in_worn_time_alone(tmp_path, wrist_model):
    rows = table_at(MORNING, label="jump")
    simulate.write(tmp_path / "p.csv", rows[(rows.index < 480) | (rows.index % 50 < 25)])
    day = ms.cohort(tmp_path, checkpoint=wrist_model, thresholds_mg=[1], progress=False).days.iloc[
        0
    ]
    assert day["minutes_above_1mg"] == pytest.approx(day["worn_minutes"])


def test_a_file_is_tried_again_once_its_extra_is_installed(tmp_path, monkeypatch):
    edfio = pytest.importorskip("edfio")
    signals = [
        edfio.EdfSignal(own[:3800], 100, label=f"Accelerometer_{axis}", physical_dimension="g")
        for axis, own in zip("XYZ", bouts("walk").T, strict=True)
    ]
    began = edfio.Recording(startdate=pd.Timestamp(MORNING).date())
    edfio.Edf(signals, recording=began).write(tmp_path / "p.edf")
    with monkeypatch.context() as patch, pytest.warns(InputWarning, match="pip install"):
        patch.setitem(sys.modules, "edfio", None)
        ms.cohort(tmp_path, out=tmp_path / "out", progress=False)
    assert len(ms.cohort(tmp_path, out=tmp_path / "out", progress=False).days) == 1


def test_a_file_is_tried_again_once_its_model_is_whole(study, tmp_path, wrist_model):
    for user in ("007", "NA"):
        wrist_model.save(tmp_path / user)
    options = OPTIONS | {"checkpoint": tmp_path / "{user}", "out": tmp_path / "out"}
    (tmp_path / "NA" / "arrays").rename(tmp_path / "late")
    with pytest.warns(InputWarning, match="NA_a.cwa: .* is damaged"):
        ms.cohort(study, **options)
    (tmp_path / "late").rename(tmp_path / "NA" / "arrays")
    assert ms.cohort(study, **options).faults.empty


def test_a_repeated_hour_is_no_overlap(tmp_path):
    times = ["02:10", "02:59", "02:00", "02:10", "03:00"]
    simulate.write(tmp_path / "p.csv", table_at(*(f"2024-10-27 {time}" for time in times)))
    day = ms.cohort(tmp_path, progress=False).days.iloc[0]
    assert day[["worn_minutes", "missing_minutes"]].tolist() == pytest.approx([3.2, 1496.8])


def test_names_stay_text_and_every_column_is_explained(study, tmp_path, wrist_model):
    shutil.copy(study / "007_b.cwa", study / "=1+<b>é_a.cwa")
    found = ms.cohort(study, checkpoint=wrist_model, out=(out := tmp_path / "out"), **OPTIONS)
    explained = pd.read_csv(out / "dictionary.csv")
    for name in ("days", "people", "files"):
        written = pd.read_csv(out / f"{name}.csv", converters={"user": str})
        assert list(written) == explained["column"][explained["table"] == name].tolist()
        assert set(written["user"]) == {"007", "NA", "'=1+<b>é"}
        numbers = getattr(found, name).select_dtypes(float)
        np.testing.assert_allclose(written[list(numbers)], numbers, atol=1e-6)
    cells = openpyxl.load_workbook(out / "cohort.xlsx")["people"]["A"][1:]
    assert {(c.value, c.data_type) for c in cells} == {(u, "s") for u in ("007", "NA", "=1+<b>é")}
    page = (out / "report.html").read_text("utf-8")
    assert "<b>" not in page and "&lt;b&gt;é" in page and page.count("<img") == 1 + len(found.days)
    assert json.loads((out / "cohort.json").read_text())["format_version"] == 1


@pytest.mark.parametrize("name", ["people.csv", "cohort.xlsx", "report.html"])
def test_a_users_file_is_not_replaced(study, tmp_path, name):
    (tmp_path / name).write_text("user,age\n")
    with pytest.raises(InputError, match=f"{name} exists"):
        ms.cohort(study, out=tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"checkpoint": "absent"}, "does not exist"),
        ({"wearing": "as_is"}, "needs a `checkpoint`"),
        ({"pattern": "{user}.gt3x"}, "no recording fits"),
        ({"timezone": "Paris"}, "Unknown `timezone`"),
        ({"thresholds_mg": ["much"]}, "positive numbers"),
        ({"shard": "1/2"}, "needs `out`"),
        ({"jobs": -1}, "1 or more"),
        ({"start": "soon"}, "`start` must be"),
    ],
)
def test_a_mistake_that_would_fail_every_file_is_raised(study, read, options, message):
    with pytest.raises(InputError, match=message):
        ms.cohort(study, **options)
    assert not read


def test_threads_keep_each_files_warnings_apart(study, wrist_model):
    (study / "007_b.cwa").write_bytes((study / "007_b.cwa").read_bytes()[:-100])
    with concurrent.futures.ThreadPoolExecutor(3) as threads:
        found = ms.cohort(study, checkpoint=wrist_model, executor=threads, **OPTIONS)
    assert found.files["warnings"].str.contains("damaged").tolist() == [False, True, False]


def test_a_process_of_our_own_that_is_killed_costs_no_file(study):
    killed = []

    def kill_one():
        for _ in range(2000):
            if children := [c for c in multiprocessing.active_children() if c not in before]:
                children[0].kill()
                return killed.append(children[0])
            time.sleep(0.01)
        return None

    before = multiprocessing.active_children()
    threading.Thread(target=kill_one, daemon=True).start()
    found = ms.cohort(study, jobs=2, **OPTIONS)
    assert killed and found.days.equals(ms.cohort(study, **OPTIONS).days)


class Deadly(concurrent.futures.Executor):
    """Has a worker die on reaching one file, as often as there are tokens in a folder."""

    def __init__(self, executor, tokens):
        self.executor, self.tokens = executor, str(tokens)

    def submit(self, function, *arguments):
        return self.executor.submit(die_or_run, self.tokens, function, *arguments)


def die_or_run(tokens, function, order, *more):
    if order.delivery.files == ["NA_a.cwa"]:
        for token in Path(tokens).iterdir():
            token.unlink()
            os._exit(1)
    return function(order, *more)


@pytest.mark.slow
def test_a_dask_cluster_with_a_worker_that_dies(study, tmp_path, wrist_model):
    distributed, dask = map(pytest.importorskip, ("distributed", "dask"))
    (tokens := tmp_path / "tokens").mkdir()
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        options = {"executor": Deadly(client.get_executor(), tokens), "out": tmp_path / "out"}
        for name in "abc":  # Dask gives up after two deaths, and outlives the third.
            (tokens / name).touch()
        with pytest.warns(InputWarning, match=r"NA_a.cwa: Its worker ended .*KilledWorker"):
            assert "NA" not in set(ms.cohort(study, **OPTIONS, **options).days["user"])
        assert ms.cohort(study, **OPTIONS, **options).reused == 2
        found = ms.cohort(study, checkpoint=wrist_model, **OPTIONS, **options)
    expected = ms.cohort(study, checkpoint=wrist_model, **OPTIONS)
    pd.testing.assert_frame_equal(found.days, expected.days)
    assert not list(tokens.iterdir())
