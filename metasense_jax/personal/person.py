"""From a person's shots to that person's state, and from the state to answers.

`teach`, `adapt` and the exported file all use these functions. With NumPy's arrays they run at
once, and with JAX's they are traced into the file.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from metasense_jax.core.windows import Windows
from metasense_jax.meta.tasks import Shots
from metasense_jax.methods import episodes
from metasense_jax.methods.method import Adapted
from metasense_jax.models.backbone import Tree
from metasense_jax.open_set.thresholds import Either
from metasense_jax.personal.trained import Trained
from metasense_jax.recognition.recogniser import Limits
from metasense_jax.uncertainty.confidence import probabilities
from metasense_jax.uncertainty.entropies import decompose, entropy

_BARRED = 1e4  # Taken from the logit of a spare class, until it has a shot.


class Slots(NamedTuple):
    """All of one person's windows, padded to a fixed number.

    Attributes:
        targets: one-hot; or zeros for a shot of "anything else", and for padding.
        is_guess: 1 for a window whose target is a pseudo-label.
        is_other: 1 for a shot of "anything else".
        is_named: 1 for each of the model's classes, and 0 for a spare one. An exported file may
            have spare classes, which exist only once they have a shot.
        adapted_to: how many of the slots, from the first, the method adapts to.
    """

    signals: Float[Either, "slots samples channels"]
    targets: Float[Either, "slots classes"]
    is_guess: Float[Either, " slots"]
    is_other: Float[Either, " slots"]
    is_named: Float[np.ndarray, " classes"]
    adapted_to: int

    @property
    def given(self) -> Float[Either, "slots classes"]:
        """The targets that the person gave, without the pseudo-labels."""
        return self.targets * (1 - self.is_guess[:, None])

    @property
    def has_any(self) -> Float[Either, " classes"]:
        return self.targets.__array_namespace__().minimum(self.targets.sum(axis=0), 1)

    @property
    def exists(self) -> Float[Either, " classes"]:
        return self.targets.__array_namespace__().maximum(self.is_named, self.has_any)


class Person(NamedTuple):
    """Everything that answers need of one person, as a tree of arrays.

    Attributes:
        personal: what the method learned from the shots.
        open_set: the scorer's state, or None if no open-set score was asked for.
        barred: what is taken from each class's logit.
    """

    personal: Tree
    open_set: Any
    temperature: Either
    limits: Limits
    barred: Float[Either, " classes"]


def slots_of(
    shots: Windows, guesses: Windows, others: Windows, size: int | None = None, spare: int = 0
) -> Slots:
    """Returns a model's windows in slots.

    By default the method gets the shots and the guesses, padded as `episodes.padded` chooses, and
    the shots of "anything else" follow. An adaptable file has `size` slots that all three share.
    """
    inside, after = (others, others[:0]) if size else (others[:0], others)
    every = Windows.concatenate([shots, guesses, inside]).with_classes(shots.classes)
    signals, targets = map(np.asarray, episodes.padded(every, size))
    counts = len(shots), len(guesses), len(inside), len(signals) - len(every), len(after)
    marks = np.array([[0, 1, 0, 0, 0], [0, 0, 1, 0, 1]], np.float32)
    is_guess, is_other = np.repeat(marks, counts, axis=1)
    is_named = np.repeat([1.0, 0.0], [len(shots.classes), spare])
    targets, every_signal = np.pad(targets, ((0, len(after)), (0, spare))), [signals, after.signals]
    return Slots(np.concatenate(every_signal), targets, is_guess, is_other, is_named, len(signals))


def fit_person(
    trained: Trained,
    slots: Slots,
    open_set: bool,
    false_alarms: float | None = None,
    personal: Tree | None = None,
) -> Person:
    """Returns the state of the person whose windows these are.

    Args:
        open_set: also prepare the open-set score.
        personal: what the method learned from these slots earlier, so that it need not adapt again.
    """
    if personal is None:
        support = Shots(slots.signals[: slots.adapted_to], slots.targets[: slots.adapted_to])
        personal = episodes.personal(trained.method, trained.variables, support)
    # Pseudo-labels are no references for the score, or they could lead each other astray.
    state = trained.scorer.state(slots.signals, slots.given, slots.is_other) if open_set else None
    temperature, limits = operating_point(trained, slots, None, false_alarms)
    return Person(personal, state, temperature, limits, _BARRED * (1 - slots.exists))


def operating_point(
    trained: Trained, slots: Slots, coverage: float | None, false_alarms: float | None
) -> tuple[Either, Limits]:
    """Returns the temperature and the thresholds for this person's shot counts.

    For the temperature and the conformal threshold, a class with only pseudo-labels counts as
    having one shot. None stands for the model's own `coverage` or `false_alarms`.
    """
    xp, counts = slots.targets.__array_namespace__(), slots.given.sum(axis=0)
    weights = slots.exists / xp.maximum(slots.exists.sum(), 1)
    temperature, label_set = trained.calibration.at(
        xp.maximum(counts, slots.has_any),
        trained.coverage if coverage is None else coverage,
        weights,
    )
    if false_alarms is None and trained.scorer.thresholds is None:
        return temperature, Limits(label_set)
    rate = trained.settings.false_alarms if false_alarms is None else false_alarms
    unfamiliar = trained.thresholds_for("`false_alarms`").at(counts, rate, weights)
    return temperature, Limits(label_set, *unfamiliar)


def answer(
    trained: Trained, adapted: Adapted, person: Person, signals: Either
) -> tuple[Float[Either, "batch classes"], Either]:
    """Returns each window's calibrated probabilities, and its open-set score or None.

    Args:
        adapted: the trained variables with the person's own, on the device.
    """
    if person.open_set is None:
        logits, scores = episodes.logits(trained.method, adapted, signals), None
    else:
        logits, scores = trained.scorer.logits_and_scores(adapted, person.open_set, signals)
    return probabilities(logits / person.temperature - person.barred), scores


def entropy_parts(
    trained: Trained, adapted: Adapted, person: Person, signals: Either, answers: Either
) -> Float[Either, "batch 2"]:
    """Returns the aleatoric and the epistemic part of each answer's entropy, in nats.

    The members are averaged before calibration, which then changes the entropy. So the calibrated
    entropy is split in the proportion that the members' mutual information had in their average.

    Args:
        answers: the probabilities that `answer` gave for these windows.
    """
    logits = episodes.member_logits(trained.method, adapted, signals).swapaxes(0, 1)
    members = probabilities(logits.reshape(-1, logits.shape[2]) - person.barred)
    parts, xp = decompose(members.reshape(logits.shape)), logits.__array_namespace__()
    share = parts.epistemic / xp.maximum(parts.aleatoric + parts.epistemic, 1e-6)
    return entropy(answers)[:, None] * xp.stack([1 - share, share], axis=1)
