"""Losses. A row of zeros among one-hot targets is padding, and carries no weight."""

import chex
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from metasense_jax.core.arrays import floating


def balanced_weights(targets: Float[Array, "batch classes"]) -> Float[Array, " batch"]:
    """Returns weights that sum to one, and give each class that is present the same share.

    w_i = 1 / (classes present * windows of class y_i)

    >>> balanced_weights(jnp.array([[1.0, 0], [1, 0], [0, 1], [0, 0]])).tolist()
    [0.25, 0.25, 0.5, 0.0]
    """
    chex.assert_rank(targets, 2)
    counts = targets.sum(axis=0)
    present = jnp.minimum(counts, 1).sum()
    return (targets / jnp.maximum(counts, 1)).sum(axis=1) / jnp.maximum(present, 1)


def cross_entropy(
    logits: Float[Array, "batch classes"], targets: Float[Array, "batch classes"]
) -> Float[Array, ""]:
    """Returns the class-balanced cross-entropy (Gong et al. 2019, equation 2).

    -sum_i w_i log softmax(logits_i)[y_i],  w = balanced_weights(targets)

    A logit of minus infinity rules its class out.

    >>> round(float(cross_entropy(jnp.zeros((2, 2)), jnp.eye(2))), 3)
    0.693
    """
    chex.assert_rank(logits, 2)
    chex.assert_equal_shape([logits, targets])
    weights = balanced_weights(targets)
    logs = jax.nn.log_softmax(jnp.where(weights[:, None] == 0, 0, floating(logits)))
    return -(weights * (targets * jnp.where(targets == 0, 0, logs)).sum(axis=1)).sum()


def sparsity_penalty(activity: Float[Array, " units"], target: float) -> Float[Array, ""]:
    """Returns the sparsity penalty of an autoencoder (Li and Trocan, equation 4).

    sum_j KL(Bernoulli(target) || Bernoulli(activity_j))

    >>> sparsity_penalty(jnp.array([0.5, 0.5]), 0.5).tolist()
    0.0
    """
    chex.assert_rank(activity, 1)
    mean = floating(activity).clip(1e-6, 1 - 1e-6)
    on, off = (p * jnp.log((p + 1e-30) / q) for p, q in ((target, mean), (1 - target, 1 - mean)))
    return (on + off).sum()


def without_absent(
    logits: Float[Array, "batch classes"], shots: Float[Array, "shots classes"]
) -> Float[Array, "batch classes"]:
    """Returns the logits with the classes that have no shots masked out.

    Left in the softmax, such a class would be pushed away by training.

    logits[i, k] - 10000 * [class k has no shot]

    >>> without_absent(jnp.zeros((1, 2)), jnp.array([[1.0, 0]])).tolist()
    [[0.0, -10000.0]]
    """
    chex.assert_rank([logits, shots], 2)
    chex.assert_equal_shape_suffix([logits, shots], 1)
    return logits + 1e4 * (jnp.minimum(floating(shots).sum(axis=0), 1) - 1)


def accuracy(
    logits: Float[Array, "batch classes"], targets: Float[Array, "batch classes"]
) -> Float[Array, ""]:
    """Returns the class-balanced accuracy. A row of logits that holds a NaN counts as wrong.

    sum_i w_i [argmax logits_i = y_i],  w = balanced_weights(targets)

    >>> always_first = jnp.array([[1.0, 0]] * 3)
    >>> accuracy(always_first, jnp.array([[1.0, 0], [1, 0], [0, 1]])).tolist()
    0.5
    """
    chex.assert_rank(logits, 2)
    chex.assert_equal_shape([logits, targets])
    is_right = (logits.argmax(axis=1) == targets.argmax(axis=1)) & ~jnp.isnan(logits).any(axis=1)
    return balanced_weights(targets) @ is_right


@jax.jit
def heteroscedastic(
    mean: Float[Array, "*each"],
    variance: Float[Array, "*each"],
    targets: Float[Array, "*each"],
    weights: Float[Array, "*each"],
    alpha: float,
) -> Float[Array, ""]:
    """Returns CRUFT's loss (equations 2-4) without the weight decay.

    A target whose weight is 0 may be NaN.

    sum w / 2 * [alpha * e^2 + (1 - alpha) * (log variance + e^2 / variance)],  e = target - mean.

    >>> heteroscedastic(jnp.zeros(1), jnp.ones(1), jnp.array([2.0]), jnp.ones(1), 0.5).tolist()
    2.0
    """
    chex.assert_equal_shape([mean, variance, targets, weights])
    square = jnp.square(jnp.where(weights > 0, targets, 0) - floating(mean))
    each = alpha * square + (1 - alpha) * (jnp.log(variance) + square / variance)
    return (weights * each).sum() / 2


@jax.jit
def displacement_loss(
    predicted: Float[Array, " 2"],
    mean: Float[Array, " 2"],
    covariance: Float[Array, "2 2"],
    penalty: float,
    margin_radians: float,
) -> Float[Array, ""]:
    """Returns DeepSense's loss for one interval of driving (section 4.2). Inputs are in metres.

    -log N(predicted; mean, covariance) + penalty * max(0, cos(margin) - cos(predicted, mean)).

    A direction means nothing at rest, so lengths are rounded off at 10 cm, and the penalty fades
    with the true displacement. The gradient is then finite at zero.

    >>> east = jnp.array([10.0, 0])
    >>> round(float(displacement_loss(east, east, jnp.eye(2), 1.0, 0.5)), 3)  # log(2 pi)
    1.838
    """
    chex.assert_shape([predicted, mean, covariance], [(2,), (2,), (2, 2)])
    predicted, mean, covariance = map(floating, (predicted, mean, covariance))
    lengths = jnp.sqrt(jnp.square(jnp.stack([predicted, mean])).sum(axis=1) + 1e-2)
    astray = jax.nn.relu(jnp.cos(margin_radians) - predicted @ mean / lengths.prod())
    (a, b), (_, d) = covariance
    (x, y), determinant = predicted - mean, a * d - b * b
    nll = (d * x * x - 2 * b * x * y + a * y * y) / determinant / 2 + jnp.log(determinant) / 2
    return nll + jnp.log(2 * jnp.pi) + penalty * astray * (mean @ mean) / lengths[1] ** 2


def journey_loss(
    predicted: Float[Array, "*each 2"],
    mean: Float[Array, "*each 2"],
    covariance: Float[Array, "*each 2 2"],
    weights: Float[Array, "*each"],
    penalty: float,
    margin_radians: float,
) -> Float[Array, ""]:
    """Returns the weighted sum of `displacement_loss` over any intervals of any journeys.

    >>> east, spread = jnp.ones((3, 2)), jnp.eye(2) * jnp.ones((3, 1, 1))
    >>> round(float(journey_loss(east, east, spread, jnp.ones(3) / 3, 1.0, 0.5)), 3)
    1.838
    """
    flat = predicted.reshape(-1, 2), mean.reshape(-1, 2), covariance.reshape(-1, 2, 2)
    losses = jax.vmap(displacement_loss, (0, 0, 0, None, None))(*flat, penalty, margin_radians)
    return (weights.ravel() * losses).sum()


def position_loss(
    errors: Float[Array, "*each"], scales: Float[Array, "*each"]
) -> Float[Array, "*each"]:
    """Returns the arm tracker's loss for each joint, whose error r has the predicted scale b.

    sqrt(b / 0.05 m) * (r / b + 2 log b)

    The bracket is the negative log of a density exp(-r / b) / b^2. The factor counts as a constant,
    and lets a hard frame pull on the pose almost as much as an easy one.

    >>> round(float(position_loss(jnp.array(0.1), jnp.array(0.05))), 3)
    -3.991
    """
    chex.assert_equal_shape([errors, scales])
    return jax.lax.stop_gradient(scales / 0.05) ** 0.5 * (errors / scales + 2 * jnp.log(scales))


def pinball_loss(
    errors: Float[Array, "*each"], reach: Float[Array, "*each"], miss: float
) -> Float[Array, "*each"]:
    """Returns a loss that is least if a share `miss` of the errors exceed `reach`.

    max(error - reach, 0) + miss * reach

    >>> pinball_loss(jnp.array([1.0, 5.0]), jnp.array([2.0, 2.0]), 0.25).tolist()
    [0.5, 3.5]
    """
    chex.assert_equal_shape([errors, reach])
    return jax.nn.relu(floating(errors) - reach) + miss * floating(reach)
