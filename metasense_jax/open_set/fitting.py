"""Fits the scorers and their thresholds, on people who are held out.

It measures how far a person's later windows lie from that person's shots.
"""

import collections
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from metasense_jax.core import orientations
from metasense_jax.core.errors import InputError
from metasense_jax.core.splits import Cell, Split, by_person, occasions
from metasense_jax.core.windows import Windows
from metasense_jax.methods import episodes
from metasense_jax.methods.comparisons import SegmentComparison
from metasense_jax.methods.method import Method, ValidationRun
from metasense_jax.models.backbone import Tree
from metasense_jax.open_set.by_method import raw_score
from metasense_jax.open_set.by_statistics import StatisticsScorer, statistics
from metasense_jax.open_set.by_warping import WarpingScorer, against_cohort
from metasense_jax.open_set.thresholds import MEDIAN, PLACES, Thresholds
from metasense_jax.uncertainty import familiarity
from metasense_jax.uncertainty.familiarity import Metric

_SHOT_COUNTS = (1, 2, 5)
_WARPING_COUNTS = (1, 2, 3, 5, 10)
_DRAWS = 6
_EACH = 10  # The most shots and queries of one class in one condition.
_MOST_CONDITIONS = 24  # Of one fold.
_LANDMARKS = 6  # Of each class, for a scorer by warping.
_ENOUGH_QUERIES = 300  # With fewer, its thresholds are widened.
_PRIOR_CELLS = 1.0  # The rule's prior weighs as much as so many classes of one person.
_SAME_MOTION = 0.7  # Of the nearest shot's accuracy, for two devices to be mirror images.


class Trial(NamedTuple):
    """One condition's distances from its queries to its pool of shots, (queries, pool, terms)."""

    terms: np.ndarray
    query_labels: np.ndarray
    pool_labels: np.ndarray
    is_relative: bool = False

    def nearest(self, rule: np.ndarray, shots: int, random: np.random.Generator) -> np.ndarray:
        """Returns each query's raw distance to its nearest shot, in several episodes."""
        scores = self.terms @ rule
        return np.concatenate([self.least(scores, own) for own in self.supports(shots, random)])

    def least(self, scores: np.ndarray, support: np.ndarray | slice) -> np.ndarray:
        """Returns each query's least score over these shots of the pool."""
        scores, labels = scores[:, support], self.pool_labels[support]
        targets = 1.0 * (labels[:, None] == np.unique(labels))
        return (against_cohort(scores, targets) if self.is_relative else scores).min(axis=1)

    def supports(self, shots: int, random: np.random.Generator) -> Iterator[np.ndarray]:
        """Yields each episode's shots. Those of a class follow each other, as in one short take."""
        pools = [np.flatnonzero(self.pool_labels == c) for c in np.unique(self.pool_labels)]
        for _ in range(_DRAWS):
            firsts = [random.integers(max(len(pool) - shots, 0) + 1) for pool in pools]
            yield np.concatenate([p[i : i + shots] for p, i in zip(pools, firsts, strict=True)])


def fit_statistics_scorer(
    method: Method, variables: Tree, sources: Windows, seed: int
) -> StatisticsScorer:
    """Returns the scorer of a trained model. Every source person is held out of its metric once.

    No device is held out: a metric that lacks one is far worse than the final one, and the
    thresholds would come out too lax to flag anything.
    """
    random = np.random.default_rng(seed)
    describe = functools.partial(statistics, method, variables)
    features, cells = describe(sources.signals), sources.cells
    everyone, trials, unadapted = np.ones(len(sources), bool), [], []
    splits = by_person(sources, 4) if len(sources.people) > 1 else [Split(everyone, everyone)]
    for known, held in splits:
        metric, _ = familiarity.fit_metric(features[known], cells[known])
        people, own = sources[held], features[held]
        unadapted.append(familiarity.to_landmarks(metric, own[:: 1 + len(own) // 2000]).min(axis=1))
        trials += [_trial(metric, own[q], own[p], people, q, p) for q, p in _conditions(people)]
    metric, rows = familiarity.fit_metric(features, cells)
    rule = _rule(trials, random)
    classes = np.eye(len(sources.classes), dtype=np.float32)[sources.labels[rows]]
    first = _quantiles([np.concatenate(unadapted)])
    limbs = list(_other_limbs(metric, rule, sources, features, describe))
    thresholds = Thresholds(
        (0, *_SHOT_COUNTS),
        [first, *_by_shot_count(trials, rule, random)],
        [first, *_by_shot_count(limbs, rule, random)] if limbs else (),
    )
    return StatisticsScorer(method, thresholds, variables, metric, rule, classes)


def fit_method_thresholds(method: Method, runs: Sequence[ValidationRun], seed: int) -> Thresholds:
    """Returns the thresholds of a taught method's own distances, on each run's held-out people."""
    trials = [
        _warped(method, variables, people[query], people[pool])
        for variables, people in runs
        for query, pool in _conditions(people)
    ]
    return Thresholds(_SHOT_COUNTS, _by_shot_count(trials, np.ones(1), np.random.default_rng(seed)))


def fit_warping_scorer(
    method: Method, comparison: SegmentComparison, sources: Windows, seed: int
) -> WarpingScorer:
    """Returns the scorer of words or of a skeleton's gestures.

    The distance is not learned, so every source person counts as held out. Each is compared with
    their own earlier windows, and with the landmarks of other people.
    """
    pools = [cell.early if len(cell.early) else cell.late for cell in occasions(sources)]
    pool = np.concatenate(pools)
    rows = np.concatenate(
        [_few(pool[sources.labels[pool] == c], _LANDMARKS) for c in np.unique(sources.labels)]
    )
    landmarks, trials, unadapted = sources[rows], [], []
    for query, own in _conditions(sources):
        others = landmarks[landmarks.users != sources.users[query[0]]]
        if len(others := others if len(others) else sources[np.setdiff1d(rows, query)]):
            trial = _warped(comparison, {}, sources[query], others)
            unadapted.append(trial.least(trial.terms[..., 0], slice(None)))
        if len(repeats := np.setdiff1d(query, own)):
            trials.append(_warped(comparison, {}, sources[repeats], sources[own]))
    if not (trials or unadapted):
        raise InputError("Each class has one example, of one person. Record several of each.")
    random, first = np.random.default_rng(seed), [_quantiles(unadapted)] if unadapted else []
    counts = _WARPING_COUNTS
    later = _by_shot_count(trials, np.ones(1), random, counts) if trials else first * len(counts)
    # A few takes of a few people vary less than a new person's will.
    queries = sum(len(trial.query_labels) for trial in trials) or _ENOUGH_QUERIES
    medians = np.array(later)[:, [MEDIAN]]
    later = (medians + (later - medians) * max(_ENOUGH_QUERIES / queries, 1) ** 0.25).tolist()
    return WarpingScorer(
        method,
        Thresholds((0, *counts), (first or later[:1]) + later),
        comparison,
        episodes.embed(comparison, {}, landmarks.signals),
        np.eye(len(sources.classes), dtype=np.float32)[landmarks.labels],
    )


def _warped(comparer: episodes.Comparer, variables: Tree, queries: Windows, pool: Windows) -> Trial:
    own, theirs = (episodes.embed(comparer, variables, x.signals) for x in (queries, pool))
    found = episodes.distances(comparer, variables, own, theirs)
    is_relative = isinstance(comparer, SegmentComparison) and comparer.is_relative
    return Trial(raw_score(found)[..., None], queries.labels, pool.labels, is_relative)


def _conditions(people: Windows) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yields each condition's queries and pool, from different occasions if it has several."""
    grouped: dict[int, list[Cell]] = collections.defaultdict(list)
    for cell in occasions(people):
        # A class of one window is its own query, or sources that small could not be served.
        early, late = (part if len(part) else np.r_[cell.early, cell.late] for part in cell[2:])
        grouped[cell.condition].append(cell._replace(early=_few(early), late=_few(late)))
    for cells in list(grouped.values())[:: 1 + len(grouped) // (_MOST_CONDITIONS + 1)]:
        yield np.concatenate([c.late for c in cells]), np.concatenate([c.early for c in cells])


def _few(rows: np.ndarray, most: int = _EACH) -> np.ndarray:
    return rows[np.unique(np.linspace(0, len(rows) - 1, most).round().astype(int))]


def _trial(
    metric: Metric, queries: np.ndarray, shots: np.ndarray, people: Windows, *rows: np.ndarray
) -> Trial:
    parts = familiarity.terms(metric, familiarity.anchors(metric, shots), queries)
    return Trial(np.stack(np.broadcast_arrays(*parts), axis=-1), *(people.labels[r] for r in rows))


def _rule(trials: Sequence[Trial], random: np.random.Generator) -> np.ndarray:
    """Returns the weights of the distances, by how well they tell taught from untaught windows.

    Each query is met twice: with its own class's shot, and as if that class were untaught.
    """
    taught, untaught = [], []
    for trial in trials:
        for support in itertools.islice(trial.supports(1, random), 3):
            terms, rows = trial.terms[:, support], np.arange(len(trial.terms))
            is_own = trial.query_labels[:, None] == trial.pool_labels[support]
            taught.append(terms[rows, terms[..., 0].argmin(axis=1)])
            if len(support) > 1:
                untaught.append(terms[rows, (terms[..., 0] + 1e3 * is_own).argmin(axis=1)])
    if not untaught:
        return familiarity.PRIOR_RULE
    cells = sum(len(set(trial.pool_labels)) for trial in trials)
    return familiarity.fit_rule(
        np.concatenate(taught), np.concatenate(untaught), _PRIOR_CELLS / cells
    )


def _by_shot_count(
    trials: Sequence[Trial],
    rule: np.ndarray,
    random: np.random.Generator,
    counts: Sequence[int] = _SHOT_COUNTS,
) -> list:
    return [_quantiles([trial.nearest(rule, k, random) for trial in trials]) for k in counts]


def _quantiles(scores: Sequence[np.ndarray]) -> list[float]:
    """Returns the quantiles of all conditions' scores, each condition weighing the same."""
    weights = np.concatenate([np.full(len(own), 1 / len(own)) for own in scores])
    found = np.quantile(np.concatenate(scores), PLACES, weights=weights, method="inverted_cdf")
    return found.astype(np.float64).round(4).tolist()


def _other_limbs(
    metric: Metric,
    rule: np.ndarray,
    sources: Windows,
    features: np.ndarray,
    describe: Callable[[np.ndarray], np.ndarray],
) -> Iterator[Trial]:
    """Yields trials between two devices of a person whose motions prove to be mirror images."""
    if not orientations.can_be_turned(sources.layout):
        return
    signs = orientations.signs(sources.layout.channels)
    several = [p for p in sources.people if len(set(sources.devices[sources.users == p])) > 1]
    for person in several[:10]:
        mine = np.flatnonzero(sources.users == person)
        cells = sources.cells[mine]
        mine = np.concatenate([_few(mine[cells == cell], 5) for cell in np.unique(cells)])
        devices, turned = sources.devices[mine], {}
        for one, other in itertools.permutations(np.unique(devices), 2):
            pool, query = mine[devices == one], mine[devices == other]
            query = query[np.isin(sources.labels[query], sources.labels[pool])]
            if len(set(sources.labels[query])) < 2:
                continue
            key = query.tobytes()
            if key not in turned:
                mirrors = sources.signals[query] * signs[orientations.IS_MIRROR, None, None]
                each = describe(mirrors.reshape(-1, *sources.layout.shape))
                turned[key] = [features[query], *np.split(each, len(mirrors))]
            options = [_trial(metric, f, features[pool], sources, query, pool) for f in turned[key]]
            scores = [option.terms @ rule for option in options]
            best = int(np.argmin([score.min(axis=1).mean() for score in scores]))
            right = sources.labels[pool][scores[best].argmin(axis=1)] == sources.labels[query]
            if best and right.mean() >= _SAME_MOTION:
                yield options[best]
