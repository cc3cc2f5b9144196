"""The live step in JAX, against the library's stages in NumPy, which are written apart from it."""

import dataclasses
import functools

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import metasense_jax as ms
from metasense_jax.core.settings import GESTURE_SETTINGS, Decoding, updated
from metasense_jax.export.live_plan import step_of
from metasense_jax.export.plan import ExportOptions
from metasense_jax.live import arrival, joining
from metasense_jax.live.framing import Frame, GestureFramer
from metasense_jax.live.knowledge import knowledge_of
from metasense_jax.live.ticking import Ticking
from metasense_jax.recognition.bouts import WindowDecoder, state_probabilities
from metasense_jax.recognition.counting.ticks import Ticker
from metasense_jax.recognition.gesture_segmenter import spot
from metasense_jax.recognition.lost_samples import LostSamples
from tests import lifts, simulate, strokes
from tests.simulate import CHANNELS

pytestmark = pytest.mark.filterwarnings("ignore::metasense_jax.InputWarning")


@functools.cache
def scanned(model):
    step = step_of(model, ExportOptions(live=True))
    known = knowledge_of(model, step.rule, 0.05)
    scan = functools.partial(jax.lax.scan, lambda state, own: step(known, state, *own))
    return step, jax.jit(functools.partial(scan, step.start(known)))


def outputs_of(model, signals, valid=1):
    """Each output for every step, with the steps that end the stretch, and each step's end."""
    step, scan = scanned(model)
    spare, ends = -len(signals) % step.samples, step.samples * step.end_steps(has_windows=True)
    valid = np.r_[np.broadcast_to(valid, len(signals)), [0] * spare, [-1] * ends]
    given = np.pad(signals, ((0, spare + ends), (0, 0))), np.outer(valid, np.ones(signals.shape[1]))
    steps = tuple(np.float32(own).reshape(-1, step.samples, signals.shape[1]) for own in given)
    now = (np.arange(len(steps[0])) + 1) * step.samples / model.layout.rate_hz
    return jax.device_get(scan(steps)[1]), now


def events(outputs, now, name):
    """The rows that hold an event, with times from the start in place of their ages."""
    rows = np.array(outputs[name], float)
    rows[:, 2:4] = now[:, None] - rows[:, 2:4]
    return rows[rows[:, 0] > 0]


def streamed(model, signals):
    stream = ms.Stream(model)
    return stream.push(signals), stream.finish()


@pytest.mark.parametrize("rate_hz", [50, 32, 12.5, 49.3])
def test_ticks_are_those_of_the_ticker_at_any_rate(rate_hz):
    layout, size = ms.Layout(CHANNELS[:3], 64, rate_hz), int(rate_hz / 5)
    signals = np.random.default_rng(0).normal(size=(300, size, 3)).astype("f4")
    ticking = Ticking(layout, size)
    found = jax.device_get(jax.lax.scan(ticking, ticking.start(), signals)[1])
    ticks = np.concatenate([own[: int(n)] for own, n in zip(*found[:2], strict=True)])
    np.testing.assert_allclose(ticks, Ticker(layout).push(np.concatenate(signals)), atol=1e-4)
    ends = np.cumsum(found.count) / 25 + found.late_s
    np.testing.assert_allclose(ends, np.arange(1, 301) * size / rate_hz, atol=1e-4)


def test_lost_values_are_held_and_a_long_hole_ends_the_stretch():
    layout, random = ms.Layout(CHANNELS, 64, 25.0), np.random.default_rng(0)
    signals, valid = random.normal(size=(200, 6)).astype("f4"), random.random((200, 6)) > 0.3
    valid[0], valid[100:], valid[150:] = True, False, True
    valid[99], signals[~valid] = True, np.nan
    arrive = functools.partial(arrival.arrive, layout, 3)

    def step(state, own):
        state, held = arrive(state, *own)
        return state, (held, state.ending)

    pieces = signals.reshape(-1, 5, 6), valid.reshape(-1, 5, 6).astype("f4")
    held, ending = jax.lax.scan(step, arrival.before_any(layout), pieces)[1]
    before, gap_s, after = LostSamples(layout).pieces(signals, valid)
    assert ending.tolist() == [0] * 25 + [1, 2, 3, 3, 3] + [0] * 10 and gap_s == 1
    np.testing.assert_array_equal(np.concatenate(held[ending == 0]), np.r_[before, after])


@functools.cache
def joined_by_step():
    def step(state, own):
        chances, ending = own
        frame = Frame(ending == 0, 1.0, 0.0)
        return joining.join(Decoding(), state, chances, frame, 1, ending)

    return jax.jit(functools.partial(jax.lax.scan, step, joining.nothing_joined(Decoding(), 3)))


@settings(max_examples=20)
@given(st.integers(0, 10_000))
def test_bouts_are_those_of_the_window_decoder(seed):
    random = np.random.default_rng(seed)
    odds = np.exp(random.normal(size=(40, 3)) + 2 * random.normal(size=(10, 3)).repeat(4, axis=0))
    chances, scores = odds / odds.sum(axis=1, keepdims=True), random.normal(-1, 1, 40)
    times = np.arange(41.0)
    found = ms.Predictions(
        ("a", "b", "c"), np.full(40, ""), times[:-1], times[1:], chances, chances > 0, scores > 0,
        unfamiliar_score=scores,
    )  # fmt: skip
    arrays, decoder = (
        {n: v for n, v in vars(found).items() if np.ndim(v) and len(v) == 40},
        WindowDecoder(),
    )
    each = (dataclasses.replace(found, **{n: v[[i]] for n, v in arrays.items()}) for i in range(40))
    expected = [bout for own in each for bout in decoder.push(own)] + decoder.finish()
    states = np.pad(state_probabilities(found)[:, :4], ((0, 5), (0, 0))).astype("f4")
    bouts = jax.device_get(joined_by_step()((states, np.r_[[0.0] * 40, 1:6]))[1])
    rows, now = bouts.windows > 0, np.arange(1, 46)
    spans = np.c_[now - bouts.began, now - bouts.ended][rows]
    assert [("a", "b", "c", "")[int(i)] for i in bouts.state[rows]] == [b.label for b in expected]
    np.testing.assert_allclose(spans, [bout[1:3] for bout in expected])
    means = bouts.total[rows] / bouts.windows[rows]
    np.testing.assert_allclose(means, [bout.confidence for bout in expected], atol=1e-5)


def test_gestures_are_cut_as_the_segmenter_cuts_them():
    layout = ms.Layout(CHANNELS, 150, 25.0)
    motions = [strokes.stroke("up", seconds) for seconds in (0.08, 0.6, 1.5)]
    motions += [strokes.stroke("left", size=0.9), strokes.shaking(5.6), strokes.shaking(8)]
    signals = np.r_[strokes.joined(*motions), strokes.stroke("right")]
    signals, framer = (
        signals[: len(signals) // 5 * 5],
        GestureFramer(layout, GESTURE_SETTINGS.spotting),
    )
    expected, state, found = spot(signals, layout), framer.start(), []
    padded, frame_of = np.pad(signals, ((framer.reach, 0), (0, 0))), jax.jit(framer.__call__)
    for end, ending in [*((end, 0) for end in range(5, len(signals) + 1, 5)), (len(signals), 1)]:
        state, frame = frame_of(state, signals[end - 5 : end], ending)
        if frame.is_new:
            window = framer.window(padded[: end + framer.reach][-framer.reach - 5 :], frame)
            found.append(((end - frame.began) / 25, (end - frame.ended) / 25, window))
    assert len(found) == len(expected) >= 4 and max(own[1] - own[0] for own in found) > 6
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours[:2], theirs[:2], atol=1e-5)
        np.testing.assert_allclose(ours[2], theirs.window, atol=2e-3)


def test_sets_and_repetitions_are_the_streams_at_a_rate_that_is_no_whole_number_of_ticks():
    counts = dict.fromkeys(("curl", "raise"), 6)
    model = ms.teach([lifts.take(name, rate_hz=32) for name in counts], repetitions=counts)
    parts = [(4, "curl", 7), (20, "raise", 5)]
    parts = [
        x for s, *own in parts for x in (lifts.rest(s, rate_hz=32), lifts.moves(*own, rate_hz=32))
    ]
    signals = lifts.recording(*parts, rate_hz=32).signals
    (outputs, now), updates = outputs_of(model, signals), streamed(model, signals)
    sets = [one for update in updates for one in update.sets]
    assert [one[3:5] for one in sets] == [("curl", 7), ("raise", 5)]
    assert events(outputs, now, "set")[:, :2].tolist() == [[7, 0], [5, 1]]
    np.testing.assert_allclose(
        events(outputs, now, "set")[:, 2], [s.start_s for s in sets], atol=0.05
    )
    each = [own for update in updates for own in update.repetitions if own.form]
    expected = [(r.number, r.start_s, r.end_s, r.tempo, r.range, r.likeness) for r in each]
    found = events(outputs, now, "repetition")[:, [0, 2, 3, 4, 5, 6]]
    np.testing.assert_allclose(found[:-1], expected[: len(found) - 1], atol=0.01)


def test_the_count_runs_with_its_class_and_rest_is_unknown(lifter):
    signals = lifts.recording(
        lifts.rest(6), lifts.moves("curl", 6, depth=0.6), lifts.rest(25)
    ).signals
    outputs, now = outputs_of(lifter, signals)
    count, label, unknown = (outputs[name][:, 0] for name in ("count", "label", "unknown"))
    assert list(dict.fromkeys(count)) in ([0, 1, 2, 3, 4, 5, 6], [0, 2, 3, 4, 5, 6])
    assert (label[count > 0] == 0).all() and (unknown == (count == 0)).all()
    assert outputs["confidence"][count == 6].min() > 0.9 and not count[now > 36].any()
    assert set(events(outputs, now, "repetition")[:, 7]) == {3}  # The place of `shallow`.
    assert label[0] == -1 and not outputs["bout"].any()


@pytest.mark.parametrize("stop", [0.1, 0.3, 0.6, 0.9])
def test_ending_a_stretch_invents_no_repetition_and_the_next_starts_anew(lifter, stop):
    first = lifts.recording(lifts.rest(4), lifts.moves("raise", 6)).signals[
        : 100 + round(60 * (4 + stop))
    ]
    first = first[: len(first) // 5 * 5]
    second = lifts.recording(lifts.rest(40), lifts.moves("raise", 3), seed=2).signals[
        len(first) + 25 :
    ]
    signals = np.r_[first, np.zeros((25, 6)), second]
    valid = np.repeat([1, -1, 1], [len(first), 25, len(second)])
    found = events(*outputs_of(lifter, signals, valid), "set")
    assert found[:, 0].tolist() == [4 + (stop > 0.5), 3]
    np.testing.assert_allclose(found[:, 2], [4, 40], atol=0.8)
    assert found[0, 3] < len(first) / 25 + 0.05


def test_a_model_without_rings_gets_the_streams_windows_and_bouts(trained):
    model = ms.adapt(trained("stats"), simulate.windows([9], each=2))
    as_is = updated(model.settings, {"wearing": {"by_default": False}})
    model = dataclasses.replace(model, trained=dataclasses.replace(model.trained, settings=as_is))
    signals = np.concatenate(
        [simulate.noisy(n, 230, 9, 1) for n in ("walk", "wave", "sit", "jump")]
    )
    (outputs, now), updates = outputs_of(model, signals), streamed(model, signals)
    windows, rows = updates[0].windows, outputs["window"][:, 0] > 0
    np.testing.assert_allclose(outputs["probabilities"][rows], windows.probabilities, atol=1e-4)
    np.testing.assert_allclose(outputs["unfamiliar"][rows, 0], windows.unfamiliar_score, atol=5e-3)
    np.testing.assert_array_equal(outputs["in_set"][rows], windows.in_set)
    np.testing.assert_array_equal(outputs["unknown"][rows, 0], windows.unfamiliar)
    bouts = [b for update in updates for b in update.bouts if b.kind == "activity"]
    expected = [(1, model.classes.index(b.label), b.start_s, b.end_s, b.confidence) for b in bouts]
    assert len(bouts) == 3 and windows.unfamiliar.any()
    np.testing.assert_allclose(events(outputs, now, "bout"), expected, atol=1e-3)
