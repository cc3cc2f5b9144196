"""The rotation that best lays one set of vectors on another, without a matrix decomposition."""

from typing import Any

import numpy as np
from jaxtyping import Float

Either = Any  # An array of NumPy's or of JAX's.
_SQUARINGS = 20
_EYE = np.eye(3, dtype=np.float32)
_CROSS = np.cross(_EYE[:, None], _EYE)  # The Levi-Civita symbol.


def _quadratic_forms() -> Float[np.ndarray, "9 16"]:
    """Returns T, with which the quaternion q = (w, v) has the matrix R[i, j] = q' T[i, j] q."""
    forms, outer = np.zeros((3, 3, 4, 4), np.float32), np.einsum("ia,jb->ijab", _EYE, _EYE)
    forms[..., 0, 0] = _EYE
    forms[..., 0, 1:] = forms[..., 1:, 0] = -_CROSS
    forms[..., 1:, 1:] = outer + outer.swapaxes(2, 3) - np.multiply.outer(_EYE, _EYE)
    return forms.reshape(9, 16)


QUADRATIC_FORMS = _quadratic_forms()


def best_rotation(moments: Float[Either, "3 3"]) -> Float[Either, "3 3"]:
    """Returns the rotation R that minimises sum |R x - y|^2, given the moments sum y x'.

    Its quaternion is the leading eigenvector of a 4 x 4 matrix that is linear in the moments (Horn
    1987). Power iteration by repeated squaring finds it. Of equal rotations, it takes the least.

    >>> x, y = np.eye(3)[:2], np.array([[0.0, 1, 0], [-1, 0, 0]])
    >>> (best_rotation(y.T @ x).round(3) + 0).tolist()
    [[0.0, -1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, 1.0]]
    """
    xp, eye = moments.__array_namespace__(), np.eye(4, dtype=np.float32)
    unit = moments / xp.sqrt((moments * moments).sum() + 1e-20) + 3e-5 * _EYE
    power = (unit.reshape(1, 9) @ QUADRATIC_FORMS).reshape(
        4, 4
    ) + 1.75 * eye  # No eigenvalue is negative.
    for _ in range(_SQUARINGS):
        power = power @ power
        power = power / (power * eye).sum()
    quaternion = power[(power * eye).sum(axis=1).argmax()]
    outer = quaternion[:, None] * quaternion / (quaternion * quaternion).sum()
    return (QUADRATIC_FORMS @ outer.reshape(16, 1)).reshape(3, 3)


def angle(rotations: Float[Either, "*batch 3 3"]) -> Float[Either, " *batch"]:
    """Returns each rotation's angle, in radians.

    >>> float(angle(np.diag([1.0, -1, -1])).round(2))
    3.14
    """
    xp = rotations.__array_namespace__()
    return xp.arccos(xp.clip(((rotations * _EYE).sum(axis=(-2, -1)) - 1) / 2, -1, 1))


def turned(rotation: Float[Either, "3 3"], samples: Float[Either, "*batch 6"]) -> Either:
    """Returns acceleration and rotation under a rotation, or under a mirror image.

    >>> turned(np.diag([-1.0, 1, 1]), np.ones(6)).tolist()
    [-1.0, 1.0, 1.0, 1.0, -1.0, -1.0]
    """
    both = (samples.reshape(-1, 3) @ rotation.T).reshape(samples.shape)
    return both * (
        np.array([1, 1, 1, 0, 0, 0], np.float32)
        + np.array([0, 0, 0, 1, 1, 1], np.float32) * sign(rotation)
    )


def sign(rotations: Float[Either, "*batch 3 3"]) -> Float[Either, " *batch"]:
    """Returns the determinant: 1 for a rotation, and -1 for a mirror image."""
    x, y, z = (rotations[..., row, :] for row in range(3))
    outer = (x[..., None] * y[..., None, :]).reshape(*x.shape[:-1], 9)
    return (outer @ _CROSS.reshape(9, 3) * z).sum(axis=-1)
