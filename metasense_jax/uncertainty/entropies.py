"""Tells noise from ignorance, by how far several members' probabilities agree.

The members may be an ensemble's networks, passes with dropout, or samples of a posterior.
"""

from typing import NamedTuple

from metasense_jax.uncertainty.argument_checks import (
    Array,
    array_module,
    as_array,
    check_probabilities,
)


class Decomposition(NamedTuple):
    """The members' mean prediction, and the two parts of its entropy, in nats.

    Attributes:
        aleatoric: the members' mean entropy. It is the noise, which more training data leaves.
        epistemic: the rest. It is their disagreement, which more data would shrink.
    """

    probabilities: Array
    aleatoric: Array
    epistemic: Array


def entropy(probabilities: Array) -> Array:
    """Returns -sum_k p_k log p_k over the last axis, in nats. A probability of 0 adds nothing.

    >>> entropy([[0.5, 0.5], [1.0, 0.0]]).round(3).tolist()
    [0.693, 0.0]
    """
    probabilities = as_array(probabilities)
    check_probabilities(probabilities)
    xp = probabilities.__array_namespace__()
    return 0 - (probabilities * xp.log(xp.where(probabilities > 0, probabilities, 1))).sum(axis=-1)


def mutual_information(members: Array) -> Array:
    """Returns each window's epistemic uncertainty, as `decompose` does.

    >>> mutual_information([[[1.0, 0.0]], [[0.0, 1.0]]]).round(3).tolist()
    [0.693]
    """
    return decompose(members).epistemic


def decompose(members: Array) -> Decomposition:
    """Returns the mean of the members' probabilities, and its entropy in two parts.

    H(mean_m p_m) = mean_m H(p_m) + mutual information  (Depeweg et al. 2018)

    Args:
        members: probabilities, and not logits, of the shape (members, windows, classes).

    >>> found = decompose([[[0.5, 0.5]], [[0.5, 0.5]]])
    >>> found.aleatoric.round(3).tolist(), found.epistemic.tolist()
    ([0.693], [0.0])
    """
    members = as_array(members)
    xp = array_module((members, 3))
    mean, aleatoric = members.mean(axis=0), entropy(members).mean(axis=0)
    return Decomposition(mean, aleatoric, xp.maximum(entropy(mean) - aleatoric, 0))
