"""Three simple ways to carry a car through an outage of its GPS, which get the same fixes."""

import numpy as np

from metasense_jax.systems.car.drives import Floats

_PAST_S = 300
_MOVING = 3.0  # m/s


def rival_ends(fixes: Floats, phone: Floats, last: int, seconds: int) -> dict[str, Floats]:
    """Returns where each rival puts the car, so many seconds after the fix in the row `last`.

    `straight_on` keeps the last velocity, and `gyroscope` turns it. `ridge` is fitted to the last
    five minutes. It regresses the change of heading on this and the last second's rate of turn and
    a constant, and the change of speed on this and the last second's acceleration.

    Args:
        fixes: the result of `live_fixes`, of which no row after `last` is read.
        phone: each second's mean acceleration and rate of turn, in the phone's axes.
    """
    past, ahead = np.arange(max(last - _PAST_S, 1), last + 1), last + np.arange(1, seconds + 1)
    velocity, gravity = fixes[: last + 1, 2:4] @ [1, 1j], phone[past, :3].mean(axis=0)
    rates, pushes = phone[:, 3:6] @ gravity / np.linalg.norm(gravity), phone[:, :3] - gravity
    speeds, known = np.abs(velocity), past[(fixes[past, 4] * fixes[past - 1, 4]) > 0]
    moving = known[np.minimum(speeds[known], speeds[known - 1]) > _MOVING]

    def turning(rows: np.ndarray) -> Floats:
        return np.c_[rates[rows], rates[rows - 1], np.ones(len(rows))]

    def pushing(rows: np.ndarray) -> Floats:
        return np.c_[pushes[rows], pushes[rows - 1]]

    usual, turned = np.array([0.5, 0.5, 0]), np.angle(velocity[moving] / velocity[moving - 1])
    of_turn = usual + _ridge(turning(moving), turned - turning(moving) @ usual, [0.05, 0.05, 100])
    of_push = _ridge(pushing(known), speeds[known] - speeds[known - 1], [3] * 6)
    cruise, fitted = (speeds[last] + speeds[known].mean()) / 2, [speeds[last]]
    for gained in pushing(ahead) @ of_push:
        fitted.append(max(0.98 * (fitted[-1] + gained) + 0.02 * cruise, 0))

    def end(speed: Floats | float, weights: Floats) -> Floats:
        heading = np.angle(velocity[last]) + (turning(ahead) @ weights).cumsum()
        way = np.sum(speed * np.exp(1j * heading))
        return fixes[last, :2] + [way.real, way.imag]

    return {
        "straight_on": end(speeds[last], 0 * usual),
        "gyroscope": end(speeds[last], usual),
        "ridge": end(np.array(fitted[1:]), of_turn),
    }


def _ridge(x: Floats, y: Floats, penalties: list[float]) -> Floats:
    return np.linalg.solve(x.T @ x + np.diag(penalties), x.T @ y)
