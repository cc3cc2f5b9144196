"""The constants by which repetitions are found, counted and judged. `cycles` has the equations.

They were chosen on the development parts of the workout benchmark. As with all `Settings`, a
model keeps the values that it was made with.
"""

import dataclasses
import math

from metasense_jax.core.errors import InputError

RATE_HZ = 25.0  # Rings take samples at this rate, and one such sample is a tick.
PHASES = 24
FORMS = GOOD, FAST, SLOW, SHALLOW, DIFFERENT = "good", "fast", "slow", "shallow", "different"


@dataclasses.dataclass(frozen=True, kw_only=True)
class RingFeatures:
    """How motion is described. The cutoffs are those for a repetition of two seconds.

    Attributes:
        change_hz: the rate of change of acceleration is taken below this frequency.
        slow_hz, quick_hz: the band of acceleration. Posture and rotation lie below the second.
        level_hz: the band's power is smoothed below this frequency.
        scaling: the cutoffs are proportional to the repetitions' frequency, raised to this power.
        softness: the length at which a vector saturates, in root mean squares of the take.
    """

    change_hz: float = 1.2
    slow_hz: float = 0.15
    quick_hz: float = 2.0
    level_hz: float = 0.3
    scaling: float = 0.5
    softness: float = 0.35


@dataclasses.dataclass(frozen=True, kw_only=True)
class RingCosts:
    """What a path through a ring pays. Other motion is free, and a perfect tick earns about 1.

    Attributes:
        constant: is paid at every tick, so that lying still earns nothing.
        power: the weight of a phase's own power. A greater one demands a closer match.
        posture, posture_floor, posture_spread: the weight of the distance from a phase's posture,
            and its squared scale, which is the floor plus the spread times the take's variance.
        stance, stance_spread: the same for the slowly changing posture, which goes from rest to
            the take's mean as a set begins.
        too_weak, too_strong: the most that is paid for motion of another power than the take's.
        rhythm, rhythm_floor: is earned for each unit by which `rhythm` exceeds the floor.
        pace: the weight of a move's departure from the take's pace.
        entry: the price of a set. It is lower for repetitions of under two seconds.
        off_rest: the further price of starting or ending a set at the phase opposite to rest.
        pause, paused: the price of stopping inside a set, and of each tick of that stop.
    """

    constant: float = 0.15
    power: float = 0.85
    posture: float = 0.55
    posture_floor: float = 8.0
    posture_spread: float = 0.3
    stance: float = 0.15
    stance_spread: float = 0.1
    too_weak: float = 0.4
    too_strong: float = 0.4
    rhythm: float = 1.5
    rhythm_floor: float = 0.4
    pace: float = 0.35
    entry: float = 60.0
    off_rest: float = 15.0
    pause: float = 8.0
    paused: float = 0.3


@dataclasses.dataclass(frozen=True, kw_only=True)
class RingDecoding:
    """How a path becomes repetitions and sets.

    Attributes:
        counted_at: a repetition counts once it has passed this share of its turn.
        longest_pause_s: a set is over once a repetition is overdue by this time, or by its length.
        early: a stream reports repetitions once a set has earned this share of its price.
        temperature: of the softmax over a set, its rivals and no set, which gives its confidence.
        least_confidence: a set of less is not reported.
    """

    costs: RingCosts = RingCosts()
    counted_at: float = 0.42
    longest_pause_s: float = 10.0
    early: float = 0.35
    temperature: float = 20.0
    least_confidence: float = 0.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class FormLimits:
    """The limits of good form, as a repetition compares with the person's own example.

    The first of these that a repetition passes gives its form.

    Attributes:
        fast, slow: a tempo above the first is fast, and one below the second is slow.
        shallow: a range below this is shallow.
        different: a likeness below this is different.
    """

    fast: float = 1.5
    slow: float = 0.6
    shallow: float = 0.8
    different: float = 0.5

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 0 <= value <= math.inf:
                raise InputError(f"`{name}` must be 0 or more, not {value}.")
        if not self.slow <= 1 <= self.fast:
            raise InputError(
                "A tempo is the example's duration over the repetition's. So `fast` must be 1 or "
                f"more and `slow` 1 or less, not {self.fast:g} and {self.slow:g}."
            )

    def form_of(self, tempo: float, extent: float, likeness: float) -> str:
        """Returns one of `FORMS`, or nothing for a repetition that was not measured.

        >>> FormLimits().form_of(1.1, 0.6, 0.9)
        'shallow'
        """
        if math.isnan(tempo + extent + likeness):
            return ""
        passed = tempo > self.fast, tempo < self.slow, extent < self.shallow
        faults = zip(FORMS[1:], (*passed, likeness < self.different), strict=True)
        return next((form for form, has_it in faults if has_it), GOOD)


_ALONE: dict[str, float] = {"stance": 0, "too_weak": 0, "too_strong": 0, "rhythm": 0}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Counting:
    """Every constant between a take and its ring, and between samples and sets.

    Attributes:
        teaching: the costs under which a ring is aligned with the take that it is learned from.
        sets, gestures: how exercises are decoded, and how the events of gestures are.
        own_features, own_costs: for the second look, which learns a ring from a set itself.
        trusted: the second look holds if that ring explains this share of the features' power.
        inside: is taken from the open-set score of a window that lies inside a set.
        beyond_doubt: it drops no repetition of a set in which each has at least this likeness.
        refitted_power: `RingCosts.power` for gestures' rings that were refitted to a recording.
        least_posture: the `Ring.shallowest` of a ring from one marked repetition.
        least_range: a set neither starts nor ends with less than this share of its median range.
    """

    features: RingFeatures = RingFeatures()
    teaching: RingCosts = RingCosts(
        **_ALONE, constant=0.02, power=1.2, posture=0.3, pace=0.2, entry=10, off_rest=0, pause=3,
        paused=0.1,
    )  # fmt: skip
    sets: RingDecoding = RingDecoding()
    gestures: RingDecoding = RingDecoding(
        longest_pause_s=0,
        least_confidence=0.33,
        costs=RingCosts(
            constant=0, power=0.75, posture=1, posture_floor=3, posture_spread=0.5, stance=0,
            too_weak=0, rhythm=0, pace=0.6, entry=5, off_rest=10, pause=5, paused=0.2,
        ),
    )  # fmt: skip
    own_features: RingFeatures = RingFeatures(change_hz=1.0, quick_hz=1.5, scaling=1, softness=0.6)
    own_costs: RingCosts = RingCosts(
        **_ALONE, constant=0.08, power=1.25, posture=0.3, posture_floor=1, pace=0.4, entry=5,
        off_rest=5, pause=5, paused=0.2,
    )  # fmt: skip
    trusted: float = 0.3
    inside: float = 1.5
    beyond_doubt: float = 0.8
    refitted_power: float = 1.0
    least_posture: float = 0.4
    least_range: float = 0.3
    form: FormLimits = FormLimits()
