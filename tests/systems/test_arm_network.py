"""The learned arm tracker: causal, as good as the manual says, and the same on a phone."""

import dataclasses

import numpy as np
import pytest

import metasense_jax as ms
from experiments.lib import arm_errors, armtroi_data
from experiments.lib.arm_data import body_of, motion_of
from experiments.lib.arm_rivals import muse
from experiments.lib.arm_training import ArmLearner, Take
from metasense_jax.datasets import utd_mhad
from metasense_jax.export.stepper import LiteTracker
from metasense_jax.systems.arm import network
from metasense_jax.systems.arm.angles import of_side
from metasense_jax.systems.arm.body import skeleton
from metasense_jax.systems.arm.motion import facing_forward, in_world, observe
from metasense_jax.systems.arm.prior import PRIORS
from metasense_jax.systems.arm.search import Search
from metasense_jax.systems.arm.simulate import simulate
from metasense_jax.systems.arm.tracker import follow, frame_times
from tests.export.runtimes import assert_same_on_the_oldest_runtime

BODY = ms.Body()


def elbow_errors(joints, made, side="left"):
    gaps = arm_errors.from_shoulder(joints, side) - arm_errors.from_shoulder(
        made.joints[::10], side
    )
    return np.linalg.norm(gaps[:, 0], axis=1)


def hanging_error(made, side="left"):
    elbows = arm_errors.from_shoulder(made.joints, side)[:, 0]
    return np.linalg.norm(elbows - [0, 0, -BODY.upper_arm], axis=1).mean()


@pytest.mark.parametrize("side", ["left", "right"])
def test_it_halves_a_hanging_arms_error_and_holds_for_ten_minutes(side):
    body = ms.Body(side=side)
    made = simulate(body, 600)
    error = elbow_errors(ms.track_arm(made.watch, body=body).joints, made, side)
    assert error.mean() < 0.5 * hanging_error(made, side)
    assert error[-600:].mean() < error[:600].mean() + 0.02


def test_cutting_off_the_future_changes_no_frame():
    watch = simulate(BODY, 20).watch
    early = dataclasses.replace(watch, time=watch.time[:431], signals=watch.signals[:431])
    whole, part = ms.track_arm(watch), ms.track_arm(early)
    assert len(part.time) == 44
    np.testing.assert_allclose(part.joints, whole.joints[:44], atol=1e-5)
    np.testing.assert_allclose(part.uncertainty_m, whole.uncertainty_m[:44], atol=1e-5)


@pytest.mark.parametrize("packet", [1, 37, 5000])
def test_a_stream_gives_the_same_frames_whatever_its_packets_in_constant_memory(packet):
    watch, tracker = simulate(BODY, 14).watch, ms.ArmTracker()
    samples = in_world(watch, live=True).samples()
    packets = ([x[i : i + packet] for x in samples] for i in range(0, 700, packet))
    reports = [report for given in packets for report in tracker.update(*given)]
    assert [len(r.time) for r in reports] == [5] * 13 and len(tracker._kept.time) < 530
    whole = ms.track_arm(watch)
    for name in ("time", "joints", "uncertainty_m"):
        streamed = np.concatenate([getattr(report, name) for report in reports])
        np.testing.assert_allclose(streamed, getattr(whole, name)[1:66], atol=1e-5)


def test_the_search_follows_an_emission_and_the_particle_filter_the_arm():
    made = simulate(BODY, 30)
    motion = facing_forward(in_world(made.watch), "left", 0)
    seen = observe(motion, BODY, frame_times(motion))
    pull = 100 * arm_errors.from_shoulder(made.joints[::10], "left")[:, 0] / BODY.upper_arm
    led, filtered = (
        elbow_errors(skeleton(BODY, upper, seen.watch[:, :, 0]), made).mean()
        for upper in (
            Search().path(BODY, PRIORS["uniform"], seen._replace(pull=pull)),
            muse(BODY, seen),
        )
    )
    assert led < 0.03 and filtered < 0.9 * hanging_error(made)


def test_training_learns_from_nothing():
    """The untrained network answers with a hanging arm."""
    *practice, test = (simulate(BODY, 20, seed) for seed in range(4))
    *motions, last = (facing_forward(in_world(m.watch, True), "left", 0) for m in (*practice, test))
    takes = [Take(m, made.joints[::2], "left") for m, made in zip(motions, practice, strict=True)]
    params, _ = ArmLearner(steps=60, batch=4, examples=32).train(takes)
    _, pose = network.follow(params, network.Memory(), last, "left", frame_times(last))
    error = elbow_errors(skeleton(BODY, pose.upper, pose.forearm), test)
    assert error.mean() < 0.6 * hanging_error(test)


def test_the_exported_file_tracks_as_the_library_does(cli, tmp_path):
    """The watch is worn the other way round, which the export's own check does not try."""
    pytest.importorskip("tensorflow")
    file, body = tmp_path / "arm.tflite", ms.Body(side="right", forearm=0.3)
    assert (
        "--quantize"
        in cli("export", "--checkpoint", "arm", "--out", file, "--quantize", "int8", status=2)[1]
    )
    assert "steps" in cli("export", "--checkpoint", "arm", "--out", file)[0]
    watch = simulate(body, 8, seed=3).watch
    watch = dataclasses.replace(watch, signals=watch.signals * [-1, -1, 1, -1, -1, 1])
    _, quaternion, linear = in_world(watch, live=True).samples()
    lite, fixed = LiteTracker(file), {"side": [-1], "lengths": [0.28, 0.3, 0.36]}
    steps = [
        lite.step(quaternion=quaternion[rows], linear=linear[rows], **fixed)
        for rows in np.arange(-9, 391).clip(0).reshape(-1, 10)
    ]
    track = ms.track_arm(watch, body=body)
    np.testing.assert_allclose([s["wrist"] for s in steps], track.joints[:, 7], atol=1e-4)
    np.testing.assert_allclose(
        [s["angles"] for s in steps], of_side(track.angles, "right"), atol=0.1
    )
    with pytest.raises(ValueError, match="shapes"):
        lite.step(quaternion=quaternion, linear=linear, **fixed)
    assert_same_on_the_oldest_runtime(file)


def test_the_even_people_of_utd_mhad_whom_it_never_saw(public_data):
    clips, errors, spreads = utd_mhad.clips(public_data("utd_mhad")), [], []
    for person in (2, 4, 6, 8):
        own = [clip for clip in clips if clip.person == person]
        body = body_of(own)
        for clip in own:
            motion, times = motion_of(clip, live=True)
            track, last = follow(motion, body), (len(clip.joints) - 1) * times[-1] / motion.time[-1]
            arms = (arm_errors.from_shoulder(x.joints, "right") for x in (track, clip))
            errors.append(arm_errors.errors(*arms, 0, last))
            spreads.append(track.uncertainty_m)
    errors, spreads = np.concatenate(errors), np.concatenate(spreads)
    assert (np.median(errors, axis=0) < [0.06, 0.085]).all()
    assert np.corrcoef(errors[:, 0], spreads)[0, 1] > 0.4


def test_it_beats_the_search_on_the_authors_recordings_with_nothing_fitted(public_data):
    (gestures, lengths), errors = armtroi_data.load(public_data("armtroi")), []
    for gesture in gestures:
        track = ms.track_arm(
            gesture.watch, body=ms.Body(**lengths), reference_s=gesture.reference_s
        )
        own = (gesture.seconds[0] <= track.time) & (track.time <= gesture.seconds[1])
        span = np.interp(track.time[own][[0, -1]], gesture.seconds, gesture.frames)
        arm = arm_errors.from_shoulder(track.joints[own], "left")
        errors.append(arm_errors.errors(arm, gesture.arm, *span))
    the_search = np.array([0.157, 0.210])  # Live.
    assert len(errors) == 14
    assert (np.median(np.concatenate(errors), axis=0) < the_search - [0.015, 0.005]).all()


def test_the_loader_gives_the_known_error_of_a_hanging_arm(public_data):
    gestures, lengths = armtroi_data.load(public_data("armtroi"))
    truth = np.concatenate([g.arm[slice(*g.frames), 0] for g in gestures])
    hanging = np.linalg.norm(truth - [0, 0, -lengths["upper_arm"]], axis=1)
    assert len(gestures) == 14 and np.median(hanging) == pytest.approx(0.231, abs=0.015)
