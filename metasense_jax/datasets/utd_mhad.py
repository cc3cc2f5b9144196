"""UTD-MHAD (Chen, Jafari and Kehtarnavaz 2015): actions 1-21, with a sensor on the right wrist."""

import io
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.channels import GRAVITY, axes
from metasense_jax.core.files import PathLike
from metasense_jax.core.recording import Recording
from metasense_jax.core.resample import interpolate
from metasense_jax.core.skeleton import PARTS, SKELETON_CHANNELS, columns_of
from metasense_jax.core.windows import Windows
from metasense_jax.datasets.archives import members

ACTIONS = (
    "swipe left", "swipe right", "wave", "clap", "throw", "arm cross", "basketball shoot",
    "draw x", "draw circle clockwise", "draw circle counter-clockwise", "draw triangle", "bowling",
    "boxing", "baseball swing", "tennis swing", "arm curl", "tennis serve", "push", "knock",
    "catch", "pick up and throw",
)  # fmt: skip
FRAMES, NOMINAL_HZ = 24, 8.0
# About the forearm, from the sensor's z to the back of the wrist, where a watch's face is. The odd
# subjects' forearms agree best with the Kinect's at 210, of which 30 are taken for the resting arm.
_MOUNTING_DEGREES = 180
_JOINTS = [1, 3, 4, 5, 6, 8, 9, 10]


class Clip(NamedTuple):
    """One action. The wrist's samples and the Kinect's joints (frames, 8, 3) span the same time."""

    action: str
    person: int
    wrist: Recording
    joints: NDArray[np.float64]

    def with_joints(self) -> Recording:
        """Returns the wrist's recording, with the right arm's joints as further channels."""
        wrist, arm = self.wrist, self.joints[:, PARTS["right"]].reshape(-1, 9)
        joints = interpolate(np.linspace(0, wrist.time[-1], len(arm)), arm, wrist.time)
        channels = wrist.channels + SKELETON_CHANNELS[columns_of("right")]
        return Recording(
            wrist.time, np.c_[wrist.signals, joints], channels, wrist.name, f"p{self.person}"
        )


def clips(data_dir: PathLike | None = None) -> list[Clip]:
    from scipy.io import loadmat
    from scipy.spatial.transform import Rotation

    as_watch = Rotation.from_euler("x", _MOUNTING_DEGREES, degrees=True).as_matrix()
    found = []
    with members("utd_mhad", data_dir, r"a(\d+)_s(\d)_t(\d)_(inertial|skeleton)\.mat") as files:
        by_name = {file.groups: file for file in files if int(file.groups[0]) <= len(ACTIONS)}
        for action, person, trial in dict.fromkeys(groups[:3] for groups in by_name):
            imu, camera = (
                loadmat(io.BytesIO(by_name[action, person, trial, kind].read()))[variable]
                for kind, variable in (("inertial", "d_iner"), ("skeleton", "d_skel"))
            )
            signals = (imu * np.repeat([GRAVITY, np.pi / 180], 3)) @ np.kron(np.eye(2), as_watch)
            name = f"a{action}_s{person}_t{trial}"
            wrist = Recording(np.arange(len(imu)) / 50, signals, axes("acc", "gyro"), name)
            joints = _in_trunk_frame(camera.transpose(2, 0, 1)[:, _JOINTS])
            found.append(Clip(ACTIONS[int(action) - 1], int(person), wrist, joints))
    return found


def load(data_dir: PathLike | None = None) -> Windows:
    """Returns the Kinect's skeletons, as one window for each clip."""
    return as_windows(clips(data_dir))


def as_windows(found: Sequence[Clip]) -> Windows:
    """Returns each clip as a window of 24 frames. Joints that are NaN become 0."""
    signals = [
        interpolate(
            np.linspace(0, 1, len(clip.joints)),
            np.nan_to_num(clip.joints.reshape(-1, len(SKELETON_CHANNELS))).astype(np.float32),
            np.linspace(0, 1, FRAMES),
        )
        for clip in found
    ]
    return Windows.from_arrays(
        signals,
        [clip.action for clip in found],
        [f"p{clip.person}" for clip in found],
        rate_hz=NOMINAL_HZ,
        channels=SKELETON_CHANNELS,
        recordings=[clip.wrist.name for clip in found],
        start_s=0,
    )


def _in_trunk_frame(joints: NDArray[np.float64]) -> NDArray[np.float64]:
    """Returns the joints relative to each frame's swivel, facing as the first frame's shoulders."""
    up = np.array([0.0, 1.0, 0.0])
    forward = np.cross(joints[0, 2] - joints[0, 5], up)
    forward /= np.linalg.norm(forward)
    return (joints - joints[:, :1]) @ np.stack([forward, np.cross(up, forward), up], axis=1)
