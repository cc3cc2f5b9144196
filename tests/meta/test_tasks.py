import jax
import numpy as np
import pytest

from metasense_jax import InputError, Windows, meta
from metasense_jax.meta.tasks import GENERATORS, sample_tasks
from metasense_jax.methods.inputs import table_of

# Windows of each class in each condition: ragged, with absent classes and single windows.
COUNTS = np.array([[40, 9, 6], [8, 0, 3], [1, 7, 200], [6, 6, 0]])
CONDITION, LABEL = (np.repeat(index.ravel(), COUNTS.ravel()) for index in np.indices(COUNTS.shape))
# Each window's signal is its own number.
TABLE = table_of(
    Windows.from_arrays(np.arange(len(LABEL)).reshape(-1, 1, 1), LABEL, CONDITION, rate_hz=1)
)


def draw(kind, tasks=400, seed=0, **options):
    """For support and query: each slot's window, whether it is filled, and its given label."""
    task = sample_tasks(
        jax.random.key(seed),
        TABLE,
        kinds=tuple(kind.split()),
        tasks=tasks,
        support=3,
        query=4,
        **options,
    )
    return [
        (
            np.asarray(s.signals, int)[..., 0, 0],
            np.asarray(s.targets).any(-1),
            np.asarray(s.targets).argmax(-1),
        )
        for s in task[:2]
    ]


@pytest.mark.parametrize("kind", GENERATORS)
def test_no_window_comes_twice_and_labels_are_true(kind):
    windows, filled, labels = (np.hstack(parts) for parts in zip(*draw(kind), strict=True))
    np.testing.assert_array_equal(LABEL[windows[filled]], labels[filled])
    for task, real in zip(windows, filled, strict=True):
        assert len(set(task[real])) == real.sum() > 0


def test_a_per_condition_task_has_all_that_its_one_condition_can_give():
    (support, has_support, _), (query, has_query, _) = draw("per_condition")
    seen = []
    for s, q, real_s, real_q in zip(support, query, has_support, has_query, strict=True):
        (condition,) = set(CONDITION[s[real_s]]) | set(CONDITION[q[real_q]])
        seen.append(condition)
        for label, count in enumerate(COUNTS[condition]):
            a, b = s[real_s][LABEL[s[real_s]] == label], q[real_q][LABEL[q[real_q]] == label]
            halves = count // 2, count - count // 2
            assert (len(a), len(b)) in [(min(x, 3), min(y, 4)) for x, y in (halves, halves[::-1])]
            assert not (len(a) and len(b)) or a.max() < b.min() or b.max() < a.min()
    assert np.bincount(seen).tolist() == [100] * 4


def test_multi_condition_tasks_weigh_conditions_equally_whatever_their_size():
    _, (query, filled, _) = draw("multi_condition", tasks=3000)
    of_class = CONDITION[query[:, 2::3]]
    assert all(
        len(set(row[real])) == 1 for row, real in zip(of_class, filled[:, 2::3], strict=True)
    )
    np.testing.assert_allclose(
        np.bincount(of_class[:, 0], minlength=4) / 3000, [1 / 3] * 3 + [0], atol=0.03
    )
    assert (CONDITION[query[:, 1]] != CONDITION[query[:, 2]]).mean() > 0.5


def test_random_tasks_mix_conditions_within_a_class():
    _, (query, filled, _) = draw("random")
    mixed = [
        len(set(CONDITION[row[real]])) > 1
        for row, real in zip(query[:, 1::3], filled[:, 1::3], strict=True)
    ]
    assert np.mean(mixed) > 0.8


def test_shuffled_labels_agree_within_a_task_and_differ_between_tasks():
    windows, filled, labels = (
        np.hstack(p) for p in zip(*draw("multi_condition", shuffle_labels=True), strict=True)
    )
    orders = {
        frozenset(zip(LABEL[w[f]], y[f], strict=True))
        for w, f, y in zip(windows, filled, labels, strict=True)
    }
    assert len(orders) == 6 and all(len(order) == 3 for order in orders)


def test_the_key_decides_and_every_window_is_reachable():
    first, again, other = (
        draw("per_condition multi_condition", 2001, seed)[1] for seed in (0, 0, 1)
    )
    np.testing.assert_array_equal(first[0], again[0])
    assert (first[0] != other[0]).any()
    assert len(set(first[0][first[1]])) == len(LABEL)


@pytest.mark.parametrize("kind", ["per_condition", "multi_condition"])
def test_tasks_of_any_pytree_keep_their_leaves_together_and_their_sets_apart(kind):
    number, random = np.arange(120), np.random.default_rng(0)
    people, speed = number // 40, random.normal(size=120).astype(np.float32)
    examples = {"number": number, "targets": (speed, np.repeat(speed[:, None], 5, axis=1))}
    strata = np.asarray(meta.quantile_strata(speed, 3))
    table = meta.table_of_examples(examples, people, strata)
    sizes = {"tasks": 12, "support": 2, "query": 3}
    support, query = meta.sample_examples(jax.random.key(0), table, kinds=(kind,), **sizes)
    assert support.mask.all() and query.mask.all() and np.bincount(strata).tolist() == [40] * 3
    rows = np.hstack([support.examples["number"], query.examples["number"]])
    np.testing.assert_array_equal(query.examples["targets"][1][..., 4], speed[rows[:, 6:]])
    assert all(len(set(own)) == 15 for own in rows)
    assert (strata[rows] == np.arange(15) % 3).all()
    by_stratum = people[rows].reshape(12, 5, 3)
    assert (np.ptp(by_stratum, axis=1) == 0).all()
    assert (np.ptp(by_stratum, axis=(1, 2)) == 0).all() == (kind == "per_condition")


def test_conditions_must_be_numbers_from_zero():
    with pytest.raises(InputError, match="`conditions`"):
        meta.table_of_examples(np.ones(2), np.array([-1, 0]))
