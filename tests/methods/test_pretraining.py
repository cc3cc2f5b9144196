import hashlib

import jax
import numpy as np
import pytest

from experiments import pretrain
from experiments.lib import limbs
from experiments.lib.corpora import data_sha256, motion_set
from experiments.lib.launch import Setup
from experiments.lib.pretraining import LONG, Pretraining, draw_episodes
from experiments.lib.recipe import reference_values
from experiments.lib.teach_gestures import draws, splice
from metasense_jax.methods.activities import class_odds, compare
from metasense_jax.methods.pretrained import Pretrained, load
from metasense_jax.training.run import QUIET
from tests.strokes import DIRECTIONS, recording, shaking, stroke

KINDS = ("activities", "gestures")
STALE = (
    "The shipped weights are older than their recipe. Run `python -m experiments.pretrain`, copy "
    "both files to metasense_jax/methods/weights, and measure the figures of `teach` again."
)


def test_a_class_has_the_mean_odds_of_its_shots_and_padding_none():
    targets = np.float32([[1, 0], [1, 0], [0, 1], [0, 0]])
    found = class_odds(np.log(np.float32([[2, 6, 1, 1000]])), targets)
    np.testing.assert_allclose(jax.nn.softmax(found), [[0.8, 0.2]], rtol=1e-5)


def test_a_short_pre_training_names_new_simulated_people_and_its_file_opens(tmp_path):
    people = limbs.activities(4, LONG, seed=0)
    still = people.signals[people.signals.std(axis=1).max(axis=1) < 0.1]
    np.testing.assert_allclose(np.linalg.norm(still[..., :3].mean(axis=1), axis=1), 9.81, atol=0.2)
    seen, new = (draw_episodes("", people[own], 12, 0) for own in (slice(256), slice(256, None)))
    variables = Pretraining(steps=40).learn([seen], 0, QUIET)
    Pretrained(variables, {"kind": "activities"}).save(tmp_path / "own.npz")
    odds = compare(load("activities", tmp_path / "own.npz").variables, new)
    assert np.mean(np.asarray(odds[..., 0]).argmax(axis=2) // 4 == np.arange(32) // 4) > 0.5


@pytest.mark.parametrize("kind", KINDS)
def test_the_shipped_files_were_built_with_the_standard_options(kind):
    expected = pretrain.RECIPES["standard"].metadata(Setup("standard"))
    training = load(kind).facts["training"]
    assert {name: training[name] for name in expected} == expected, STALE


@pytest.mark.parametrize("kind", KINDS)
def test_the_recipe_still_behaves_as_when_it_built_the_shipped_files(kind):
    variables, metadata = load(kind)
    stored, found = metadata["training"]["reference_values"], reference_values(kind, variables)
    assert stored.keys() == found.keys(), STALE
    for name, values in stored.items():
        np.testing.assert_allclose(found[name], values, atol=2e-3, err_msg=f"{name}. {STALE}")


def test_the_shipped_weights_were_trained_on_these_very_files(public_data):
    paths = {name: motion_set(name, public_data("motion")) for name in pretrain.SETS}
    expected = {name: hashlib.sha256(path.read_bytes()).hexdigest() for name, path in paths.items()}
    assert load("activities").facts["training"]["data_sha256"] == expected, STALE


def test_a_corpus_that_is_not_one_file_is_hashed_by_its_windows(tmp_path):
    first, again, other = (data_sha256(tmp_path, limbs.gestures(1, seed)) for seed in (0, 0, 1))
    assert first == again != other and len(first) == 64


def test_gestures_are_drawn_from_the_early_takes_and_spliced_whole():
    takes = [recording(stroke(name, 1 + i / 5), name) for name in DIRECTIONS for i in range(4)]
    ((shots, queries),) = draws(takes, 2, 1, seed=0)
    assert max(s.duration_s for s in shots) < min(q.duration_s for q in queries)
    assert not list(draws(takes, 3, 1, seed=0))
    whole = splice(queries, [recording(shaking(30))], np.random.default_rng(0))
    assert len(whole.intervals) == len(queries)
    for start_s, end_s, name in whole.intervals:
        inside = whole.signals[round(25 * start_s) : round(25 * end_s)]
        np.testing.assert_allclose(inside, stroke(name, end_s - start_s), atol=1e-5)
