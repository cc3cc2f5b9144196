"""Splits, episodes and figures follow the rules: nothing of a test person reaches training."""

import dataclasses
import json

import jax
import numpy as np
import pytest
from scipy import stats

import metasense_jax as ms
from experiments import few_shot as launcher
from metasense_jax.core import splits
from metasense_jax.core.results import row
from metasense_jax.evaluation import few_shot
from metasense_jax.methods.episodes import episodes
from metasense_jax.personal import source_training
from tests import simulate


def grid(people, devices):
    user, device, label, _ = np.indices((people, devices, 2, 4)).reshape(4, -1)
    return ms.Windows.from_arrays(np.zeros((len(user), 4, 1)), label, user, device, rate_hz=1)


def test_people_are_counted_in_natural_order():
    windows = grid(12, 2)
    held = [windows[split.targets].people for split in splits.by_person(windows)]
    assert held == [("0", "5", "10"), ("1", "6", "11"), ("2", "7"), ("3", "8"), ("4", "9")]
    assert len(splits.by_person(grid(3, 1))) == 3


def test_folds_by_position_share_neither_person_nor_position():
    windows = grid(8, 5)
    for fold, split in enumerate(splits.by_person_and_device(windows)):
        sources, targets = windows[split.sources], windows[split.targets]
        assert targets.people == (str(2 * fold % 8), str((2 * fold + 1) % 8))
        assert set(targets.devices) == {str(fold)} and str(fold) not in sources.devices
        assert not set(sources.people) & set(targets.people) and len(sources) == 6 * 4 * 8


@pytest.mark.parametrize(("devices", "new_device"), [(2, False), (4, True)])
def test_validation_holds_out_people_and_where_it_can_a_device(devices, new_device):
    windows = grid(6, devices)
    found = splits.for_validation(windows, 2)
    assert len(found) == 2
    for sources, targets in found:
        assert not set(windows.users[sources]) & set(windows.users[targets])
        assert set(windows.devices[sources]).isdisjoint(windows.devices[targets]) == new_device


def test_overlapping_windows_never_stand_on_both_sides():
    start = np.random.default_rng(0).permutation(10) * 1.0  # Windows of 4 s, a second apart.
    windows = ms.Windows.from_arrays(np.zeros((10, 4, 1)), "a", rate_hz=1, start_s=start)
    (cell,) = splits.halves(windows)
    assert start[cell.early].tolist() == [0, 1, 2, 3, 4] and start[cell.late].tolist() == [8, 9]


def test_shots_come_from_the_early_half_and_all_late_windows_are_queries():
    windows = ms.Windows.concatenate([simulate.windows([0], each=9), simulate.windows([1], each=5)])
    drawn = list(episodes(windows, 3, 10, seed=0))
    assert [episode.condition for episode in drawn] == [0] * 10  # The other's pool is of two.
    place = np.round(windows.start_s / windows.layout.seconds)
    for _, support, query in drawn:
        assert np.bincount(windows.labels[support]).tolist() == [3] * 3 and len(set(support)) == 9
        assert place[support].max() <= 3 and sorted(place[query]) == sorted([4, 5, 6, 7, 8] * 3)
    assert len({tuple(episode.support) for episode in drawn}) > 5


def test_no_test_persons_sample_reaches_training(monkeypatch):
    """Whatever the test person's signals are, the fold's model is the same to the last bit."""
    bases = []

    def spy(*arguments, **named):
        bases.append(source_training.train_base(*arguments, **named))
        return bases[-1]

    monkeypatch.setattr(few_shot, "train_base", spy)
    windows = simulate.windows(range(5))
    for changed in ("nobody", "p0", "p1"):
        scale = np.where(windows.users == changed, 3, 1).astype(np.float32)[:, None, None]
        ms.evaluate(
            dataclasses.replace(windows, signals=windows.signals * scale),
            folds=[0],
            shots=[1],
            episodes=1,
            steps=40,
        )

    def fingerprint(base):
        scorer = base.scorer
        arrays = jax.tree.leaves([base.variables, scorer.metric, scorer.rule, scorer.classes])
        contents = [np.asarray(array).tobytes() for array in arrays]
        return contents, scorer.thresholds, base.calibration, base.log

    for clean, test_person, source in np.array(bases).reshape(3, -1).T:
        assert fingerprint(clean) == fingerprint(test_person)
        assert fingerprint(clean) != fingerprint(source)


@pytest.mark.parametrize(
    ("people", "devices", "folds", "sources"), [(8, 5, 40, 28), (6, 4, 24, 15), (10, 1, 10, 9)]
)
def test_the_folds_by_condition_have_the_papers_counts(people, devices, folds, sources):
    """Those of DSA, HHAR and the authors' own data (Gong et al. 2019, sections 4.2 and 4.7)."""
    windows = grid(people, devices)
    found = splits.by_condition(windows)
    assert len(found) == folds and launcher.source_conditions(windows) == sources
    assert (np.sum([split.targets for split in found], axis=0) == 1).all()
    for split in found:
        assert len(set(windows.conditions[split.sources])) == sources
        assert set(windows.users[split.sources]).isdisjoint(windows.users[split.targets])
        shared = set(windows.devices[split.sources]) & set(windows.devices[split.targets])
        assert bool(shared) == (devices == 1)


def test_the_interval_is_students():
    values = [0.7, 0.9, 0.8, 0.95]
    low, high = stats.ttest_1samp(values, 0).confidence_interval()
    assert row("d", "m", "accuracy", values)["ci95"] == pytest.approx((high - low) / 2)


def test_results_name_what_was_left_out_and_keep_labels_as_text(tmp_path):
    windows = ms.Windows.concatenate([simulate.windows([0, 1, 2]), simulate.windows([3], each=6)])
    users = np.where(windows.users == "p3", "<script>", windows.users)
    windows = dataclasses.replace(windows, users=users, classes=("$\\bad$", "<b>", "walk"))
    ms.evaluate(windows, methods=["stats"], out=tmp_path)
    saved, page = (
        json.loads((tmp_path / "results.json").read_text()),
        (tmp_path / "report.html").read_text(),
    )
    assert {"config", "versions", "rows"} <= set(saved)
    assert all(
        list(r) == ["dataset", "method", "shots", "metric", "value", "ci95"] for r in saved["rows"]
    )
    assert "At 5 shots, 1 of 4 conditions are left out" in page
    assert "&lt;script&gt;" in page and "<script>" not in page and page.count("data:image/png") == 3


@pytest.mark.parametrize(("name", "one", "five"), [("watch", 0.934, 0.981), ("dsa", 0.877, 0.937)])
def test_stats_lands_on_the_figures_of_an_independent_implementation(public_data, name, one, five):
    data_dir = None if name == "watch" else public_data(name)
    results = ms.evaluate(name, methods=["stats"], data_dir=data_dir, validation_folds=1)
    assert results.value("stats", 1) == pytest.approx(one, abs=0.015)
    assert results.value("stats", 5) == pytest.approx(five, abs=0.015)
