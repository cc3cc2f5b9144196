"""The rings against a plain table of transitions, enumeration, SciPy and known phases."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

from metasense_jax import cycles, rotations, sequences
from metasense_jax.cycles import filtering
from metasense_jax.cycles.rings import Prices
from tests import lifts

P = cycles.PHASES
DECODING = cycles.RingDecoding()
cheapest_path, step = jax.jit(cycles.cheapest_path), jax.jit(cycles.step)


def problem(seed, ticks):
    random = np.random.default_rng(seed)
    prices = Prices(*(random.uniform(0, 1, size).astype("f4") for size in (5, P, P, (), ())))
    prices = prices._replace(pause=prices.pause / 4, paused=prices.paused / 4)
    return prices, (random.normal(0.2, 1, (ticks, P)) + random.normal(0, 2, (ticks, 1))).astype(
        "f4"
    )


def as_a_table(prices, costs):
    """The costs of the first state, of each move and of each state: moving, paused, then other."""
    moves, other = np.full((2 * P + 1, 2 * P + 1), np.inf), 2 * P
    moves[other, other], moves[other, :P], moves[:P, other] = 0, prices.entry, prices.exit
    moves[:P, :P] = prices.exit[:, None] + prices.entry
    for phase in range(P):
        for k, price in enumerate(prices.moves):
            to = (phase + k) % P
            moves[phase, to] = min(moves[phase, to], price)
        moves[phase, P + phase], moves[P + phase, P + phase] = prices.pause, 0
        moves[P + phase, phase] = 0
    states = np.c_[costs, np.full(costs.shape, prices.paused), np.zeros(len(costs))]
    states[-1] += moves[:, other]
    return moves[other], moves, states


def states_of(path):
    return np.where(path.phase < 0, 2 * P, path.phase + P * path.paused)


@pytest.mark.parametrize("seed", range(4))
def test_the_path_is_the_cheapest_of_all_by_enumeration(seed):
    first, moves, states = as_a_table(*(given := problem(seed, 3)))
    every = np.array(list(itertools.product(range(2 * P + 1), repeat=3)))
    totals = first[every[:, 0]] + moves[every[:, :-1], every[:, 1:]].sum(axis=1)
    totals += states[np.arange(3), every].sum(axis=1)
    assert states_of(cheapest_path(*given)).tolist() == every[totals.argmin()].tolist()


def test_a_long_path_is_that_of_the_general_viterbi():
    kinds = set()
    for seed in range(6):
        given = problem(seed, 60)
        expected = sequences.viterbi(*(-own for own in as_a_table(*given)))
        np.testing.assert_array_equal(states_of(cheapest_path(*given)), expected)
        kinds |= set((expected // P).tolist())
    assert kinds == {0, 1, 2}


@pytest.mark.parametrize("hz", [0.05, 2.0])
def test_the_filter_is_scipys_butterworth(hz):
    x = 9.8 + np.random.default_rng(0).normal(size=2000).astype("f4")

    def one(memory, sample):
        return filtering.low_pass(filtering.warped(hz), memory, sample)[:2]

    found = jax.lax.scan(one, jnp.array([0, x[0]]), x)[1]
    expected = x[0] + signal.sosfilt(signal.butter(2, hz, fs=25, output="sos"), x - x[0])
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_rhythm_is_high_for_any_repeated_motion_and_low_for_noise():
    def last(samples):
        start = filtering.no_rhythm(samples[0, :3])
        return float(jax.lax.scan(filtering.rhythm, start, samples[:, :3].astype("f4"))[1][-1])

    assert last(lifts.moves("twist", 8, 3.1)) > 0.9
    assert last(np.random.default_rng(0).normal(0, 3, (600, 6))) < 0.6
    assert last(lifts.rest(20)) < 0.01


@functools.cache
def ring(name):
    turns = np.arange(360) / 60
    return cycles.learn(lifts.recording(lifts.moves(name, 6)).signals, turns, turns >= 1, 60)[0]


@pytest.mark.parametrize(("seconds", "depth"), [(2.4, 1), (1.4, 1), (4, 1), (2.4, 0.6)])
def test_alignment_finds_the_true_phases_at_another_pace_and_depth(seconds, depth):
    moving = lifts.moves("curl", 4, seconds, depth)
    samples = lifts.recording(lifts.rest(4), moving, lifts.rest(16 + 4 - 4 * seconds)).signals
    path = jax.jit(cycles.align)(ring("curl"), DECODING.costs, samples, np.zeros(len(samples)))[0]
    phases = np.asarray(path.phase)
    clear = np.arange(len(moving))[round(5 * seconds) : -round(5 * seconds)]  # A fifth of a turn.
    inside = phases[100 + clear]
    errors = (inside / P - clear / (25 * seconds) + 0.5) % 1 - 0.5
    assert (inside >= 0).all() and np.abs(errors).mean() < 0.07
    assert (phases[:90] < 0).all() and (phases[-40:] < 0).all()


def run(samples, valid=None, block=100):
    rings = cycles.stacked([ring(name) for name in lifts.EXERCISES])
    samples = samples[: len(samples) // 100 * 100]
    valid = np.ones((len(samples), 2), "f4") if valid is None else valid[: len(samples)]
    state, events = cycles.start(rings), []
    for at in range(0, len(samples), block):
        state, own = step(rings, DECODING, state, samples[at : at + block], valid[at : at + block])
        events.append(own)
    events = jax.tree.map(lambda *own: np.concatenate(own), *events)
    sets = jax.tree.map(np.append, events.set, jax.jit(cycles.finish)(rings, DECODING, state))
    return np.c_[sets.ring, sets.repetitions][sets.repetitions > 0].tolist(), events, state


WORKOUT = lifts.recording(
    lifts.rest(3), lifts.moves("curl", 5), lifts.rest(20), lifts.moves("raise", 3, 3),
    lifts.rest(1), lifts.moves("curl", 4, 2), lifts.rest(6),
).signals  # fmt: skip
SETS = [[0, 5], [1, 3], [0, 4]]


def test_the_step_gives_the_sets_in_a_state_of_one_size_that_starts_as_zeros():
    sets, events, state = run(WORKOUT)
    assert sets == SETS
    numbers = events.repetition.number
    assert numbers[numbers > 0].tolist() == [1, 2, 3, 4, 5, 1, 2, 3, 1, 2, 3, 4]
    fresh = cycles.start(cycles.stacked([ring("curl")] * 3))
    assert jax.tree.map(jax.typeof, state) == jax.tree.map(jax.typeof, fresh)
    assert not any(own.any() for own in jax.tree.leaves(fresh))


def test_samples_that_were_not_delivered_are_not_read():
    valid, broken = np.ones((len(WORKOUT), 2), "f4"), WORKOUT.copy()
    valid[np.arange(len(valid)) % 50 < 4], valid[400:, 1] = 0, 0
    broken[np.repeat(valid, 3, axis=1) == 0] = np.nan
    assert run(broken, valid)[0] == SETS
    assert run(broken, 0 * valid)[0] == []


def test_the_step_converts_to_tflite_and_agrees():
    pytest.importorskip("tensorflow")
    from ai_edge_litert.interpreter import Interpreter
    from jax.flatten_util import ravel_pytree

    from metasense_jax.export import flatbuffer
    from metasense_jax.export.convert import convert
    from metasense_jax.export.signatures import Signature

    rings = cycles.stacked([ring(name) for name in lifts.EXERCISES])
    shots = np.stack([lifts.moves(name, 3)[:128].reshape(2, 64, 6) for name in lifts.EXERCISES])
    any_angle = cycles.AnyAngle([rotations.references_of(shots.astype("f4"), 0.35)], 64)
    state, unravel = ravel_pytree(cycles.start(rings, any_angle))
    workout = lifts.turned(WORKOUT, 50, 50, 50)[:1300].astype("f4")

    def flat(state, samples, valid):
        state, events = cycles.step(rings, DECODING, unravel(state), samples, valid, any_angle)
        return {"state": ravel_pytree(state)[0], "events": jnp.stack(jax.tree.leaves(events), 1)}

    given = {"state": np.array(state), "samples": WORKOUT[:5], "valid": np.ones((5, 2), "f4")}
    content = convert({"step": Signature(flat, jax.tree.map(jax.typeof, given))})
    assert not [op for op in flatbuffer.operators(content) if op.startswith(("STABLE", "CUSTOM"))]
    runner, found = Interpreter(model_content=content).get_signature_runner("step"), []
    expected = np.array(jax.jit(flat)(state, workout, np.ones((1300, 2)))["events"])
    assert [1, 3] in expected[:, 6:8].tolist()  # It has found the rotation, and three raises.
    for samples in workout.reshape(-1, 5, 6):
        out = runner(**given | {"samples": samples})
        given["state"] = out["state"]
        found.append(out["events"])
    has_event = (expected[:, 1] > 0) | (expected[:, 7] > 0)
    np.testing.assert_array_equal(np.concatenate(found)[:, [1, 7]], expected[:, [1, 7]])
    np.testing.assert_allclose(np.concatenate(found)[has_event], expected[has_event], atol=0.01)
