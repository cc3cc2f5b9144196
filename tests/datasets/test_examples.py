"""A `tf.data.Dataset` and an iterator of examples give the windows that their arrays give."""

import numpy as np
import pytest

import metasense_jax as ms
from tests import simulate

OWN = simulate.windows(range(2), each=3)
ARRAYS = OWN.signals, np.array(OWN.classes)[OWN.labels], OWN.users
NAMED = dict(zip(("signal", "label", "user"), ARRAYS, strict=True))


def assert_same(data, **options):
    found, expected = (ms.load_windows(own, rate_hz=25, **options) for own in (data, ARRAYS))
    for ours, theirs in zip(found.contents(), expected.contents(), strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_an_iterator_of_tuples_or_dictionaries():
    assert_same(zip(*ARRAYS, strict=True))
    assert_same(list(zip(*ARRAYS, strict=True)))
    own = (
        {"a": x[:, :3], "g": x[:, 3:], "y": y, "user": u} for x, y, u in zip(*ARRAYS, strict=True)
    )
    assert_same(own, read=ms.ReadOptions(tfds_signal=["a", "g"], tfds_label="y"))


def test_a_tf_dataset_batched_or_not():
    tf = pytest.importorskip("tensorflow")
    for data in map(tf.data.Dataset.from_tensor_slices, (ARRAYS, NAMED)):
        assert_same(data)
        assert_same(data.batch(4))
    with pytest.raises(ms.InputError, match="without end"):
        ms.load_windows(data.repeat(), rate_hz=25)


def test_an_iterator_is_read_once_by_a_whole_study():
    given = {"methods": ["stats"], "shots": [1], "rate_hz": 25, "calibrate": False}
    found = ms.evaluate(zip(*ARRAYS, strict=True), **given)
    assert found.scores == ms.evaluate(ARRAYS, **given).scores


@pytest.mark.parametrize(
    ("examples", "message"),
    [
        ([], "no examples"),
        ([(np.zeros((4, 3)), "a")], "Example 0 is tuple"),
        ([{"x": 1}], "has no 'signal'"),
        ([(np.zeros((4, 3)), np.eye(4)[0], "p")], "not one-hot"),
        ([(np.zeros((n, 3)), "a", "p") for n in (4, 5)], "different shapes"),
    ],
)
def test_what_is_no_example_is_refused(examples, message):
    with pytest.raises(ms.InputError, match=message):
        ms.load_windows(iter(examples), rate_hz=25)
