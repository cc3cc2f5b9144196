"""Doubtful shots, fumbling, and learning from unlabelled use."""

import dataclasses

import jax
import numpy as np
import pytest

import metasense_jax as ms
from metasense_jax import InputWarning
from tests import simulate

SHOTS = simulate.windows([9], each=1)
WINDOW = simulate.SAMPLES


def test_swapped_labels_are_named(trained):
    swapped = dataclasses.replace(SHOTS, classes=("walk", "sit", "jump"))
    with pytest.warns(InputWarning, match="'jump' and 'walk'.*swapped"):
        ms.adapt(trained("fusion"), swapped)


def test_a_shot_of_stillness_is_named(trained):
    signals = SHOTS.signals.copy()
    signals[0] = np.random.default_rng(0).normal([0, 0, 9.8, 0, 0, 0], 0.02, signals[0].shape)
    with pytest.warns(InputWarning, match="p9/jump.*lies still"):
        ms.adapt(trained("stats"), dataclasses.replace(SHOTS, signals=signals))


def test_the_same_file_under_two_labels_is_named(trained, cli, tmp_path):
    trained("stats").save(tmp_path / "m")
    shots = simulate.write_person(tmp_path / "shots", 9)
    (shots / "jump" / "take.csv").write_bytes((shots / "walk" / "take.csv").read_bytes())
    _, err = cli("adapt", "--checkpoint", tmp_path / "m", "--data", shots, "--out", tmp_path / "o")
    assert "same recording is a shot of 'jump', 'walk'" in err


@pytest.mark.filterwarnings("ignore:The model does not know")
def test_two_names_for_one_motion_and_a_take_in_the_wrong_folder(trained):
    model = ms.adapt(trained("stats"), simulate.windows([9], each=6))
    again = simulate.windows([9], each=6, classes=["walk"], seed=1)
    with pytest.warns(InputWarning, match="cannot be told apart: 'walk' and 'stroll'"):
        ms.adapt(model, dataclasses.replace(again, classes=("stroll",)))
    with pytest.warns(InputWarning, match="p9/walk is doubtful: it looks like 'walk'"):
        ms.adapt(model, dataclasses.replace(again, classes=("jump",)))


def test_the_fumbling_at_both_ends_of_a_long_shot_is_left_out(trained, tmp_path):
    shots = simulate.write_person(tmp_path, 9)
    parts = [
        simulate.noisy(name, n * WINDOW, 9) for name, n in (("wave", 2), ("walk", 7), ("wave", 1))
    ]
    simulate.write(shots / "walk" / "take.csv", simulate.frame(np.concatenate(parts)))
    for count, expected in ((None, range(2, 9)), (1, [2])):
        own = ms.adapt(trained("stats"), shots, shots=count).shots
        assert (own.start_s[own.labels == 2] / 1.28).round().tolist() == list(expected)


def test_guesses_are_right_stored_apart_and_never_of_untaught_or_absent_classes(trained, tmp_path):
    use = [
        simulate.noisy(label, n * WINDOW, 9, 1)
        for label, n in (("walk", 10), ("wave", 20), ("sit", 10))
    ]
    turned = np.concatenate(use) * np.array([-1, -1, 1] * 2)
    ms.adapt(trained("fusion"), SHOTS, unlabelled=turned, out=tmp_path / "m")
    model = ms.load(tmp_path / "m")
    assert np.array_equal(model.shots.signals, SHOTS.signals)
    truth = {
        window.tobytes(): label
        for signals, label in zip(use, ("walk", "wave", "sit"), strict=True)
        for window in np.float32(signals).reshape(-1, WINDOW, 6)
    }
    guessed = [model.classes[label] for label in model.guesses.labels]
    assert guessed == [truth[window.tobytes()] for window in model.guesses.signals]
    assert set(guessed) == {"walk", "sit"}
    queries = simulate.windows([9], seed=3)
    assert np.array_equal(ms.predict(model, queries).probabilities.argmax(axis=1), queries.labels)


@pytest.mark.filterwarnings("ignore:.*(doubtful|told apart)")
def test_without_shots_it_guesses_and_later_shots_outrank_the_guesses(trained):
    pool = simulate.windows([9], seed=1)
    guessed = ms.adapt(trained("stats"), unlabelled=pool.signals)
    assert not len(guessed.shots) and len(guessed.guesses) > 6
    renamed = ms.adapt(guessed, dataclasses.replace(SHOTS, classes=("walk", "sit", "jump")))
    assert set(ms.predict(renamed, pool[pool.labels == 0]).labels) == {"walk"}
    with pytest.raises(ms.InputError, match="unlabelled"):
        ms.adapt(guessed)


def test_evaluate_gives_learning_from_use_rows_of_its_own_and_hides_the_queries(monkeypatch):
    from metasense_jax.evaluation import trials

    pools, guesses, self_train = [], [], trials.self_train

    def spy(model, pool):
        pools.extend(pool)
        guesses.append((model := self_train(model, pool)).guesses)
        return model

    monkeypatch.setattr(trials, "self_train", spy)
    found = ms.evaluate(
        simulate.windows(), methods=["stats"], shots=[1], folds=[0], episodes=2, unlabelled=True
    )
    assert found.value("stats+unlabelled", 1) >= found.value("stats", 1) > 0.9
    assert len(pools) == 2 and all(p.start_s.max() < 6 * 1.28 and not p.classes for p in pools)
    assert all(own.present_classes == simulate.CLASSES for own in guesses)


def test_self_training_mends_the_errors_of_a_poor_shot():
    """The classes are levels 0 and 3 of a noisy channel, and a shot of the first lies at 1."""

    def people(numbers, count, seed):
        random, labels = np.random.default_rng(seed), np.repeat([0, 1], count)
        levels = [3 * labels + random.normal(0, 0.6, 2 * count) for _ in numbers]
        users = np.repeat(numbers, 2 * count)
        signals = random.normal(np.concatenate(levels)[:, None, None], 0.1, (len(users), 16, 1))
        return ms.Windows.from_arrays(signals, np.tile(labels, len(numbers)), users, rate_hz=16)

    base = ms.train(people(range(4), 12, 0), method="stats")
    pool, queries = people([9], 40, 1), people([9], 200, 2)
    levels = pool.signals.mean(axis=(1, 2))
    shots = pool[[np.abs(levels - level).argmin() for level in (1.2, 3.9)]]
    given = ms.adapt(base, shots)
    before, after = (
        np.mean(ms.predict(model, queries).original_labels == queries.labels)
        for model in (given, ms.adapt(given, unlabelled=pool.signals))
    )
    assert before < 0.92 and after > before + 0.05


@pytest.mark.parametrize("label", ["upstairs", "situps", "sit", "sentado", "座る"])
def test_a_lone_still_shot_is_named_whatever_its_class_is_called(label):
    signals = SHOTS.signals.copy()
    signals[1] = np.random.default_rng(0).normal([0, 0, 9.8, 0, 0, 0], 0.02, signals[0].shape)
    shots = dataclasses.replace(SHOTS, signals=signals, classes=("jump", label, "walk"))
    with pytest.warns(InputWarning, match=f"lies still in it. If '{label}' is a posture"):
        ms.teach(shots, kind="activities")
    signals[1] = np.random.default_rng(0).normal([4, 1, 8.9, 0, 0, 0], 0.02, signals[0].shape)
    ms.teach(dataclasses.replace(shots, signals=signals), kind="activities")  # A posture is tilted.


@pytest.mark.parametrize("method", ["stats", "activities"])
def test_shots_of_anything_else_never_reach_the_method(trained, method):
    model = (
        ms.teach(SHOTS, kind=method) if method == "activities" else ms.adapt(trained(method), SHOTS)
    )
    waving = simulate.windows([9], each=40, classes=["wave"]).signals
    more = ms.adapt(model, (waving, "anything else"))
    jax.tree.map(np.testing.assert_array_equal, more.personal, model.personal)
    assert (more.misfit(waving) > 1).all()


@pytest.mark.filterwarnings("ignore::metasense_jax.InputWarning")
def test_a_window_that_is_given_again_counts_once_under_its_latest_label(trained):
    waving = simulate.windows([9], each=2, classes=["wave"]).signals
    model = ms.adapt(trained("stats"), SHOTS)
    for label in ("anything else", "Anything-Else"):
        model = ms.adapt(model, (waving, label))
    assert (len(model.shots), len(model.others)) == (3, 2)
    model = ms.adapt(model, (waving[:1], "jump"))
    assert (len(model.shots), len(model.others)) == (4, 1)
    model = ms.adapt(model, (waving, "anything_else"))
    assert (len(model.shots), len(model.others)) == (3, 2)


def test_shots_of_anything_else_alone_teach_nothing():
    with pytest.raises(ms.InputError, match="shots of a class too"):
        ms.teach(dataclasses.replace(SHOTS[:1], classes=("anything else",)), kind="activities")
