"""`Settings`: the constants that decide a model's answers.

They are stored with a model and written into its export, so a model keeps its behaviour when a
later release chooses other values.

A field's default is what a stored model gets if it lacks that field, so never change one: these
are the values of release 0.2.0. New models get theirs from their segmenter's `defaults`.
The exception is `Unworn.most_range_mg`, without which that release took sleepers for unworn.
"""

import dataclasses
import math
from collections.abc import Mapping
from types import NoneType
from typing import Any, TypeVar, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.errors import InputError
from metasense_jax.core.semantic_tree import SemanticTree
from metasense_jax.core.shot_limit import ShotLimit

Part = TypeVar("Part")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Spotting:
    """What counts as a gesture.

    A sample's *level*, in m/s^2, is the length of two vectors joined: its acceleration less the
    running mean, and its rate of turn times `lever`. For a skeleton it is in metres, and is the
    distance of the wrists from their running mean.

    Attributes:
        memory_s: the time constant of the running mean.
        moving: a sample above this level moves.
        peak: a gesture must reach this level.
        rest_s: the stillness that ends a gesture.
        hold_s: the longer stillness that ends it when the running mean is more than `away` from
            where it began, since a raised arm is likely to come down again.
        margin_s: the time that is kept before the first moving sample and after the last.
        shortest_s, longest_s: a motion of another length is no gesture.
        repeat_correlation, repeat_size_ratio: two gestures of one take are repetitions if their
            shapes correlate more than the first, and their sizes differ by less than the second.
    """

    memory_s: float = 0.15
    lever: float = 1.5
    moving: float = 0.6
    peak: float = 1.5
    away: float = 5.0
    rest_s: float = 0.48
    hold_s: float = 0.72
    margin_s: float = 0.16
    shortest_s: float = 0.16
    longest_s: float = 6.0
    repeat_correlation: float = 0.4
    repeat_size_ratio: float = 2.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class VoiceDetection:
    """What counts as a spoken word.

    A frame's *level* is its power above `lowest_hz`, in decibels of full scale. The *background*
    is the lowest level of the last `memory_s`, and at least `silence_db`.

    A recording shorter than two windows is a cut clip, and gives a segment even without a word.

    Attributes:
        above_db: a frame so far above the background is voiced.
        peak_db: a word must rise so far above the background.
        pause_s: the time without a voiced frame that ends a word.
        margin_s: the sound that is kept before a word and after it. It is less than a pause.
        shortest_s: a sound with less voiced time is no word.
        hum_hz: sound below this is filtered out of a word, as an offset and mains hum are.
        clip_range_db: in a cut clip, a sound so much fainter than the loudest is no word.
        take_range_db: the same in a longer take of shots.
    """

    lowest_hz: float = 200.0
    memory_s: float = 3.0
    silence_db: float = -90.0
    above_db: float = 4.0
    peak_db: float = 7.0
    pause_s: float = 0.2
    margin_s: float = 0.1
    shortest_s: float = 0.1
    hum_hz: float = 90.0
    clip_range_db: float = 10.0
    take_range_db: float = 15.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class RotationSearch:
    """How a rotation at any angle is found. `rotations.waveforms` defines the terms.

    Attributes:
        moving: the least mean distance of a window's acceleration from its mean, in m/s^2.
        posture: the weight of the mean acceleration in the distance.
        match: a window at this distance from a shot, or more, gains nothing.
        loose_match: the same, where the open-set score then judges the rotations that are found.
        jump: a window's gain counts up to the best of the two before it, plus this.
        as_is, plain: the support that the shots' own wearing has from the start, and that of a
            half-turn or a mirror image.
        favour: the share by which the support of the shots' own wearing is raised besides. So that
            wearing stands where another would only take one class for another that is alike.
        second, change: in hindsight, the support that a further rotation needs among the windows
            that are still unexplained, and the gain that a change of rotation costs.
        slack: a rotation whose gain is less than this behind the best one explains the window too.
        memory: live, a rotation's evidence falls by a factor of e for so much unexplained gain.
        stiffness: how strongly a candidate resists being refined.
        least_angle: a rotation within so many radians of none, or of a half-turn, is taken for it.
        rotated: the open-set score that each window pays for any other rotation.
        weight: the open-set score that a gain of 1 is worth.
        alike: two classes at this distance under some rotation could be merged by it.
    """

    moving: float = 0.35
    posture: float = 1.5
    match: float = 0.6
    loose_match: float = 0.9
    jump: float = 0.0
    as_is: float = 1.0
    plain: float = 0.1
    favour: float = 1.0
    second: float = 2.0
    change: float = 1.5
    slack: float = 0.25
    memory: float = 3.0
    stiffness: float = 0.2
    least_angle: float = 0.26
    rotated: float = 0.15
    weight: float = 2.0
    alike: float = 0.02


@dataclasses.dataclass(frozen=True, kw_only=True)
class WearingSearch:
    """How the sensor's orientation is found. Costs are open-set scores of one moving window.

    Attributes:
        by_default: whether recordings are searched when the caller does not say.
        moving: the least intensity of a window that moves: in m/s^2, or without an accelerometer
            in rad/s.
        good, bad: scores are clipped to this range, so that two wearings which both fit, or both
            do not, give no evidence. `bad` is raised to the threshold for another wearing.
        plausible: a window that scores under this as it is gives no evidence for a wearing that
            would change its label. So classes that differ by orientation alone stay apart.
        turned, mirrored: the penalty that each window pays for such a wearing.
        start: the penalty for starting in another wearing than that of the shots.
        change: the penalty for a change of wearing.
        most_probes: of each piece of a recording, so many windows are tried in every wearing.
        any_angle: without it, only half-turns and mirror images are tried.
    """

    by_default: bool = True
    moving: float = 0.35
    good: float = 0.2
    bad: float = 2.0
    plausible: float = 1.25
    turned: float = 0.1
    mirrored: float = 0.1
    start: float = 0.25
    change: float = 5.0
    most_probes: int = 200
    any_angle: RotationSearch | None = None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Unworn:
    """When a still sensor counts as unworn, which the field calls non-wear.

    Attributes:
        minutes: how long it must lie still. 0 turns the rule off.
        std_mg, most_range_mg: the deviation and the range that two axes must both stay under, in
            thousandths of g. That is GGIR's rule.
        range_mg: two axes that stay under this range are still, whatever their deviation.
    """

    minutes: float = 60.0
    std_mg: float = 13.0
    range_mg: float = 50.0
    most_range_mg: float = 150.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 0 <= value < math.inf:
                raise InputError(f"`unworn_{name}` must be 0 or more, not {value}.")

    def is_still(self, sums: np.ndarray) -> NDArray[np.bool_]:
        """Returns whether the sensor lies still in each stretch that `sums` describes.

        Args:
            sums: (..., 5, axes), in mg. The rows are the number of windows, the sums of their
                means and of their mean squares, and the least and the greatest sample.
        """
        count, total, squares, low, high = np.moveaxis(sums, -2, 0)
        variance = squares / np.maximum(count, 1) - np.square(total / np.maximum(count, 1))
        by_both = ((variance < self.std_mg**2) & (high - low < self.most_range_mg)).sum(
            axis=-1
        ) >= 2
        return by_both | ((high - low < self.range_mg).sum(axis=-1) >= 2)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Decoding:
    """How windows are joined into bouts.

    Attributes:
        change: the penalty for a change of state, in nats.
        floor: is added to each probability, so that neighbours can outvote the surest window.
        steepness: the log odds of unknown motion for each unit of the open-set score.
        lag: a stream settles a window's state once so many more windows have come.
    """

    change: float = 1.5
    floor: float = 0.06
    steepness: float = 2.5
    lag: int = 3


@dataclasses.dataclass(frozen=True, kw_only=True)
class ShotChecks:
    """When shots raise a warning. Unless another unit is named, these are open-set scores.

    Attributes:
        most_compared: the number of shots of one class that are compared with the others.
        still: the intensity under which a shot holds no motion, in m/s^2 or rad/s. 0 turns that
            check off.
        flat: the cosine between gravity and the z axis, above which a device lies as on a table.
        swap_nats: how much likelier the sources must find two labels the other way round.
        mislabelled_fit, mislabelled_margin: a take is in the wrong class if another class fits it
            with a score under the first, and better than its own by the second.
        alike: two classes whose shots score under this are closer than most repeats of one class.
        postures_alike: the same for two postures, whose repeats are closer.
        taught_alike: the same for a taught model, whose thresholds come from looser repeats.
        apart: two classes are distinct all the same if they differ so much more than repeats do.
    """

    most_compared: int = 12
    still: float = 0.12
    flat: float = 0.995
    swap_nats: float = 4.0
    mislabelled_fit: float = 0.5
    mislabelled_margin: float = 1.5
    alike: float = 0.0
    postures_alike: float = -0.6
    taught_alike: float = -0.8
    apart: float = 0.25


@dataclasses.dataclass(frozen=True, kw_only=True)
class SelfTraining:
    """How unlabelled windows become pseudo-labelled shots.

    Attributes:
        rounds: the most pseudo-labels of each class, round by round.
        highest_score: the highest open-set score of such a window. It lies above the usual
            threshold, so that a poor shot can still reach the rest of its class.
        most_windows: a longer use is thinned evenly to so many windows.
    """

    rounds: tuple[int, ...] = (2, 4)
    highest_score: float = 1.5
    most_windows: int = 8192


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """Every constant between a model's samples and its bouts. A stage that is None is left out.

    Attributes:
        segmenter: `windows`; `gestures` or `skeleton`, which read `spotting`; or `words`, which
            reads `voice`.
        arms: those that a model of skeletons has seen. Motion without any of them gets a warning.
        longest_hole_s: lost samples of up to this length are bridged. A longer hole is a gap.
        piece_windows: a whole recording is answered in pieces of up to so many windows, and the
            wearing search looks ahead to the end of a piece.
        false_alarms: the share of taught windows that may be flagged, unless the caller says.
        warning_share, warning_windows: a recording of activities raises a warning if more than
            this share of it is unfamiliar, and it has at least so many windows.
        most_trimmed: so many windows at either end of a take of shots may be dropped, if they
            are unlike its middle.
        most_others: the shots of "anything else" that one call gives are thinned to so many.
        shot_limit: how many shots the model keeps of long takes. With None, it keeps all.
    """

    segmenter: str = "windows"
    spotting: Spotting = Spotting()
    voice: VoiceDetection = VoiceDetection()
    arms: tuple[str, ...] = ()
    longest_hole_s: float = 0.0
    piece_windows: int = 2048
    wearing: WearingSearch | None = WearingSearch()
    false_alarms: float = 0.05
    unworn: Unworn | None = Unworn()
    tree: SemanticTree | None = None
    decoding: Decoding = Decoding()
    warning_share: float = 0.8
    warning_windows: int = 5
    most_trimmed: int = 6
    most_others: int = 512
    shot_checks: ShotChecks | None = ShotChecks()
    self_training: SelfTraining | None = SelfTraining()
    shot_limit: ShotLimit | None = None

    @property
    def are_gestures(self) -> bool:
        """Whether each segment is one whole gesture or word, in place of a fixed window."""
        return self.segmenter != "windows"


# Gestures keep their directions and say nothing of the time between them, so they have neither
# a wearing search nor non-wear.
GESTURE_SETTINGS = Settings(
    segmenter="gestures",
    wearing=None,
    unworn=None,
    most_trimmed=0,
    shot_checks=ShotChecks(still=0.0),
)
SKELETON_SETTINGS = dataclasses.replace(
    GESTURE_SETTINGS,
    segmenter="skeleton",
    spotting=Spotting(
        memory_s=0.2, moving=0.025, peak=0.06, away=0.2, rest_s=0.6, hold_s=1.2, margin_s=0.3,
        shortest_s=0.4, longest_s=10.0,
    ),
)  # fmt: skip
# Windows of sound are large, so fewer are held at once. The share of false alarms is that in noise
# down to 5 dB, and was chosen for the F1 score of words in a stream.
WORD_SETTINGS = dataclasses.replace(
    GESTURE_SETTINGS, segmenter="words", piece_windows=128, false_alarms=0.1
)


def updated(settings: Part, stored: Mapping[str, Any]) -> Part:
    """Returns the settings with stored plain values in place of their own.

    It raises TypeError or ValueError for a value of a wrong type.

    >>> updated(Settings(), {"decoding": {"lag": 1}}).decoding
    Decoding(change=1.5, floor=0.06, steepness=2.5, lag=1)
    """
    values, hints = dict(vars(settings)), get_type_hints(type(settings))
    for name, value in stored.items():
        if name not in values:
            raise InputError(
                f"The model has the setting {name!r}, which this release does not know. Upgrade "
                "metasense_jax."
            )
        usual, kinds = values[name], get_args(hints[name])
        if NoneType in kinds:  # A stage that may be left out.
            values[name] = None if value is None else updated(usual or kinds[0](), dict(value))
        elif dataclasses.is_dataclass(usual):
            values[name] = updated(usual, dict(value))
        elif isinstance(value, str) != isinstance(usual, str):
            raise TypeError(f"the setting {name} is {value!r}")
        else:
            values[name] = type(usual)(value)
    return type(settings)(**values)
