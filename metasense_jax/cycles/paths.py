"""The Viterbi recursion on a ring, and the cheapest path through one in hindsight.

Each phase has two states: moving, and paused in that phase. One more state is all other motion.
A table of transitions would be nearly empty, so the recursion shifts the ring instead.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from metasense_jax.core.ring_settings import PHASES, RingCosts
from metasense_jax.cycles.filtering import Filtered, motions
from metasense_jax.cycles.rings import MOVES, Prices, Ring, depth, phase_costs, prices_of
from metasense_jax.sequences import sweep

NEVER = 1e9  # The cost of a state that no path has reached.
RESUME, ENTER = MOVES, MOVES + 1  # The ways into a moving state, after those that advance.
_OTHER, _MOVING, _PAUSED = range(3)


class Path(NamedTuple):
    """A path through one ring, with an entry for each tick.

    Attributes:
        phase: from 0 to 23, or -1 during other motion.
        paused: whether the path waits in its phase.
        enters: whether the path has just come from other motion.
    """

    phase: Int[Array, " ticks"]
    paused: Bool[Array, " ticks"]
    enters: Bool[Array, " ticks"]


def advance(
    prices: Prices, moving: Array, paused: Array, other: Array, costs: Float[Array, " phases"]
) -> tuple[Array, Array, Int[Array, " phases"], Bool[Array, " phases"]]:
    """Returns the totals of the moving and the paused states one tick on, and their choices.

    moving'[p] = costs[p] + min(moving[p - k] + moves[k], paused[p], other + entry[p])
    paused'[p] = prices.paused + min(paused[p], moving[p] + prices.pause)

    The first choice is k, `RESUME` or `ENTER`, and the second is whether a pause has just begun.
    """
    wrapped = jnp.concatenate([moving[-MOVES:], moving])
    advances = [wrapped[MOVES - k :][:PHASES] + prices.moves[k] for k in range(MOVES)]
    best, way = advances[0], jnp.zeros(PHASES, jnp.int32)
    for i, total in enumerate([*advances[1:], paused, other + prices.entry], start=1):
        best, way = jnp.minimum(best, total), jnp.where(total < best, i, way)
    stopping = moving + prices.pause
    return best + costs, jnp.minimum(paused, stopping) + prices.paused, way, stopping < paused


def cheapest_path(
    prices: Prices, costs: Float[Array, "ticks phases"], scan: Callable = jax.lax.scan
) -> Path:
    """Returns the path of the least total cost, which starts and ends in other motion.

    It may leave the ring in the tick of its last phase, and enter again in the next.

    >>> prices = Prices(jnp.zeros(5), jnp.ones(24), jnp.zeros(24), jnp.ones(()), jnp.ones(()))
    >>> fits = jax.nn.one_hot(jnp.array([-1, 22, 23, 1, -1]), 24)
    >>> cheapest_path(prices, 1 - 2 * fits).phase.tolist()
    [-1, 22, 23, 1, -1]
    """

    def forward(totals: tuple[Array, Array], own: Array) -> tuple[tuple[Array, Array], tuple]:
        moving, paused, way, stops = advance(prices, *totals, jnp.zeros(()), own)
        exits = moving + prices.exit
        gain = jnp.minimum(exits.min(), 0)  # Totals are relative to other motion, and stay small.
        return (moving - gain, paused - gain), (way, stops, exits)

    def backward(state: tuple[Array, Array], kept: tuple) -> tuple[tuple[Array, Array], Path]:
        (kind, phase), ((way, stops, exits), _) = state, kept
        leaves = (kind == _OTHER) & (exits.min() < 0)
        kind, phase = jnp.where(leaves, _MOVING, kind), jnp.where(leaves, exits.argmin(), phase)
        way = jnp.where(kind == _MOVING, way[phase], jnp.where(stops[phase], 0, RESUME))
        now = Path(jnp.where(kind == _OTHER, -1, phase), kind == _PAUSED, way == ENTER)
        kind = jnp.select(
            [(kind == _OTHER) | now.enters, way == RESUME], [_OTHER, _PAUSED], _MOVING
        )
        return (kind, (phase - jnp.where(way < MOVES, way, 0)) % PHASES), now

    unreached, outside = jnp.full(PHASES, NEVER), (jnp.int32(_OTHER), jnp.int32(0))
    return sweep(forward, lambda _: outside, backward, (unreached, unreached), costs, scan)[1]


def align(
    ring: Ring, costs: RingCosts, samples: Float[Array, "ticks 6"], offsets: Float[Array, " ticks"]
) -> tuple[Path, Float[Array, " ticks"], Float[Array, " ticks"]]:
    """Returns the cheapest path through a ring, and each tick's likeness and `depth` along it.

    Args:
        samples: a sensor that reads zero on all axes gives no evidence.
        offsets: are added to each tick's costs. Give padding a large one, to keep the path out.

    >>> from metasense_jax.cycles.learning import example
    >>> ring, lift = example()
    >>> phases = align(ring, RingCosts(), lift, jnp.zeros(500))[0].phase
    >>> int(((phases[:-1] < 12) & (phases[1:] >= 12)).sum())  # It passes the top ten times.
    10
    """
    motion = motions(ring.gains, samples)
    each, likeness = tick_costs(ring, costs, motion, samples)
    path = cheapest_path(prices_of(ring, costs), each + offsets[:, None])
    on_path = jnp.take_along_axis(likeness, path.phase[:, None], axis=1)[:, 0]
    return path, on_path, depth(ring, motion)


def tick_costs(
    ring: Ring, costs: RingCosts, motion: Filtered, samples: Float[Array, "ticks 6"]
) -> tuple[Float[Array, "ticks phases"], Float[Array, "ticks phases"]]:
    """Returns what each phase pays at each tick of these filtered samples, and its likeness."""
    valid = (jnp.abs(samples.reshape(-1, 2, 3)).max(axis=2) > 0).astype(jnp.float32)
    each, likeness = jax.vmap(phase_costs, (None, None, 0, 0))(ring, costs, motion, valid)
    return each + costs.constant, likeness
