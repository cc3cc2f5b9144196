"""A recurrent network that carries a car on from its last GPS fix, and says how far it may err."""

from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.models.gru import gru_step

_LEAST_M = 3.0  # The error at the last fix.


class Coasting(NamedTuple):
    """The state of a car without GPS, in the frame of its last fix: x is ahead, and y to the left.

    Attributes:
        along, across: the errors in position that one deviation of the speed, and one of the
            heading, have added up to.
        turn_error, round_error: the heading's deviation, and an error in metres of any direction.
    """

    hidden: Float[Array, " hidden"]
    speed: Float[Array, ""]
    heading: Float[Array, ""]
    position: Float[Array, " 2"]
    along: Float[Array, " 2"]
    across: Float[Array, " 2"]
    turn_error: Float[Array, ""]
    round_error: Float[Array, ""]

    def covariance(self) -> Float[Array, "*seconds 2 2"]:
        """Returns the covariance of the position."""
        outer = sum(own[..., :, None] * own[..., None, :] for own in (self.along, self.across))
        return outer + jnp.square(self.round_error + _LEAST_M)[..., None, None] * np.eye(2)


class OutageNetwork(nn.Module):
    """Integrates corrected rates of speed and of turn, one second at a time.

    Its inputs are of about unit size, but for these: `context` begins with the last speed and the
    recent mean speed, in m/s, and `sensed` with this second's and the last one's turn, in radians.
    """

    hidden: int = 16

    @nn.compact
    def __call__(
        self,
        context: Float[Array, " known"],
        sensed: Float[Array, "seconds channels"],
        state: Coasting | None = None,
    ) -> Coasting:
        """Returns the state after each second. By default, they follow the last fix directly.

        Args:
            context: what was known at the last fix.
        """
        speeds, turns, zeros = context[:2], sensed[:, :2], nn.initializers.zeros
        known = jnp.concatenate([speeds / 15, context[2:]])
        x = jnp.hstack([jnp.tanh(10 * turns), sensed[:, 2:], known + jnp.zeros((len(sensed), 1))])
        gates = nn.Dense(3 * self.hidden, name="gates")(x)
        direct = nn.Dense(2, kernel_init=zeros, name="direct")(x)
        turned = turns @ (0.5 + 0.1 * self.param("turn", zeros, 2)) + 1e-3 * direct[:, 1]
        recurrent = self.param(
            "recurrent", nn.initializers.lecun_normal(), (self.hidden + 3, 3 * self.hidden)
        )
        head, bias = self.param("head", zeros, (self.hidden, 6)), self.param("bias", zeros, 6)

        def step(now: Coasting, given: tuple[Array, ...]) -> tuple[Coasting, Coasting]:
            own, push, turn, rate = given
            hints = jnp.stack([now.speed / 15, (now.speed - speeds[0]) / 5, now.speed * rate])
            hidden = gru_step(now.hidden, own, jnp.concatenate([now.hidden, hints]) @ recurrent)
            y = hidden @ head + bias
            speed = now.speed + 0.02 * (speeds.mean() - now.speed) + 0.3 * (push + y[0])
            speed = nn.relu(speed) * nn.sigmoid(8 + 4 * y[1])
            heading, errors = now.heading + turn + 1e-3 * y[2], jnp.exp(y[3:].clip(-6, 3))
            cos, sin = jnp.cos(heading), jnp.sin(heading)
            ahead, left = jnp.stack([cos, sin]), jnp.stack([-sin, cos])
            turn_error = now.turn_error + 1e-3 * errors[1]
            after = Coasting(
                hidden, speed, heading, now.position + speed * ahead,
                now.along + 2 * errors[0] * ahead, now.across + speed * turn_error * left,
                turn_error, now.round_error + 0.3 * errors[2],
            )  # fmt: skip
            return after, after

        first = at_last_fix(speeds[0], self.hidden) if state is None else state
        return jax.lax.scan(step, first, (gates, direct[:, 0], turned, turns[:, 0]))[1]


def at_last_fix(speed: Array, hidden: int) -> Coasting:
    zero, origin = jnp.zeros(()), jnp.zeros(2)
    return Coasting(jnp.zeros(hidden), speed, zero, origin, origin, origin, zero, zero)
