"""The arm's tracker, fitted to a simulated person whose watch sits askew."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import metasense_jax as ms
from metasense_jax.core.skeleton import SKELETON_CHANNELS, columns_of
from metasense_jax.systems.arm.filmed import read_filmed
from metasense_jax.systems.arm.motion import in_world
from metasense_jax.systems.arm.simulate import simulate

CHANNELS = ["qx", "qy", "qz", "qw", "linacc_x", "linacc_y", "linacc_z"]


def table(seed, side="left", seconds=30, skew=20):
    made = simulate(ms.Body(side=side), seconds, seed)
    motion, askew = in_world(made.watch), Rotation.from_euler("y", skew, degrees=True).as_matrix()
    time, quaternion, linear = motion._replace(rotation=motion.rotation @ askew).samples()
    joints = made.joints.reshape(len(time), -1)[:, columns_of(side)]
    names = ["time", *CHANNELS, *SKELETON_CHANNELS[columns_of(side)]]
    return pd.DataFrame(np.c_[time, quaternion, linear, joints], columns=names)


def wrist_error(frame, **options):
    track = ms.track_arm(frame.iloc[:, :8], **options)
    true = frame.iloc[np.searchsorted(frame["time"], track.time - 1e-6), -3:]
    return np.linalg.norm(track.joints[:, 4] - true, axis=1).mean()


@pytest.fixture(scope="module")
def personal(tmp_path_factory):
    folder = tmp_path_factory.mktemp("arm")
    table(0).to_csv(folder / "filmed.csv", index=False)
    ms.adapt("arm", folder / "filmed.csv", out=folder / "model")
    return folder / "model"


def test_a_short_recording_with_joints_lowers_the_error_of_a_later_one(personal):
    assert ms.load(personal).calibration_seconds == pytest.approx(30, abs=0.3)
    assert wrist_error(table(0), checkpoint=personal) < 0.7 * wrist_error(table(0))
    assert wrist_error(table(1), checkpoint=personal) < 0.9 * wrist_error(table(1))


def test_the_command_the_stream_and_the_file_take_the_checkpoint(personal, tmp_path, cli):
    pytest.importorskip("ai_edge_litert")
    watch = table(1, seconds=3).iloc[:, :8]
    watch.to_csv(tmp_path / "w.csv", index=False)
    expected = ms.track_arm(watch, checkpoint=personal).joints[:, 3]
    assert np.abs(expected - ms.track_arm(watch).joints[:, 3]).max() > 0.005
    cli("track-arm", tmp_path / "w.csv", "--checkpoint", personal, "--out", tmp_path / "track")
    found = pd.read_csv(tmp_path / "track" / "joints.csv").filter(like="left_elbow")
    np.testing.assert_allclose(found, expected, atol=1e-3)
    samples = np.split(watch.to_numpy(), [1, 5], axis=1)
    first = ms.ArmTracker(checkpoint=personal).update(*samples)[0]
    np.testing.assert_allclose(first.joints[:, 3], expected[1:6], atol=2e-3)
    ms.export_tflite(personal, tmp_path / "arm.tflite")
    lengths, start = [0.28, 0.25, 0.36], (own[[0] * 10] for own in samples[1:])
    step = ms.LiteTracker(tmp_path / "arm.tflite").step
    found = step(
        **dict(zip(("quaternion", "linear"), start, strict=True)), side=[1], lengths=lengths
    )
    np.testing.assert_allclose(found["elbow"], expected[0], atol=2e-3)


def test_sparse_joints_of_both_arms_give_the_truth_of_the_watchs_arm(tmp_path):
    right, left = table(2, "right", 10), table(3, "left", 10)
    both = pd.concat([right, left.iloc[:, 8:]], axis=1)
    both.iloc[(both.index % 2 > 0) | both["time"].between(4, 6).to_numpy(), 8:] = np.nan
    both.to_csv(tmp_path / "both.csv", index=False)
    found, whole = (read_filmed(own, None)[0].pieces for own in (tmp_path / "both.csv", right))
    assert whole.known.sum() - found.known.sum() == pytest.approx(21, abs=1)
    np.testing.assert_allclose(
        found.truth[found.known > 0], whole.truth[found.known > 0], atol=0.02
    )


@pytest.mark.parametrize("joint", ["shoulder", "elbow", "wrist"])
def test_a_joint_that_the_camera_lost_and_wrote_as_zeros_is_no_truth(joint):
    whole = table(2, seconds=10)
    lost = whole.copy()
    lost.loc[lost["time"].between(4, 6), lost.filter(like=joint).columns] = 0
    found, whole = (read_filmed(own, None)[0].pieces for own in (lost, whole))
    assert whole.known.sum() - found.known.sum() == pytest.approx(21, abs=1)


def test_joints_that_are_late_mirrored_or_no_arm_are_named():
    whole, joints = table(2, skew=0), SKELETON_CHANNELS[columns_of("left")]
    late = whole.assign(**whole[list(joints)].shift(25))
    with pytest.warns(ms.InputWarning, match="5 s earlier"):
        read_filmed(late, None)
    with pytest.raises(ms.InputError, match="like length"):
        read_filmed(whole.assign(**{name: whole[name] + 2 for name in joints[3:]}), None)
    with pytest.warns(ms.InputWarning, match="y reversed"):
        read_filmed(whole.assign(**{name: -whole[name] for name in joints[1::3]}), None)


def test_one_recording_in_another_frame_is_left_out(tmp_path):
    frames = [table(i, seconds=10) for i in range(3)]
    frames[1].iloc[:, 8:] *= -1
    for i, frame in enumerate(frames):
        frame.to_csv(tmp_path / f"{i}.csv", index=False)
    with pytest.warns(ms.InputWarning, match=r"In 1\S*, the forearm"):
        assert len(read_filmed(tmp_path, None)) == 2


def test_joints_that_are_missing_or_in_another_frame_are_refused():
    frame = table(0, seconds=10)
    with pytest.raises(ms.InputError, match="left_shoulder_x"):
        ms.adapt("arm", frame.iloc[:, :8])
    frame.iloc[:, 8:] = np.roll(frame.iloc[:, 8:].to_numpy().reshape(-1, 3, 3), 1, 2).reshape(-1, 9)
    with pytest.raises(ms.InputError, match="z up"):
        ms.adapt("arm", frame)


@pytest.mark.slow
def test_maml_on_several_people_lowers_the_error_after_adapting(tmp_path):
    people = pd.concat(table(i).assign(user=f"p{i}") for i in (4, 5))
    options = {
        "adaptation": "maml",
        "meta_steps": 20,
        "adapt_steps": 2,
        "support_size": 2,
        "query_size": 2,
    }
    ms.train(people, method="arm_tracker", out=tmp_path / "m", **options)
    trained, shipped = ms.load(tmp_path / "m"), ms.load("arm")
    plain = dataclasses.replace(
        trained, stored=trained.stored._replace(arrays=shipped.stored.arrays)
    )
    ours, theirs = (
        wrist_error(table(1), checkpoint=ms.adapt(m, table(0))) for m in (trained, plain)
    )
    assert ours < theirs
    with pytest.raises(ms.InputError, match="several people"):
        ms.adapt(trained, people)
