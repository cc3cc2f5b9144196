"""From one tick to what each phase of each ring earns. `cycles.rings` has the equations."""

import dataclasses
from typing import NamedTuple

import numpy as np

from metasense_jax.core.ring_settings import PHASES, RATE_HZ, RingCosts
from metasense_jax.cycles import Ring, filtering
from metasense_jax.cycles.paths import NEVER
from metasense_jax.cycles.rings import liveliness
from metasense_jax.export.board.board_state import FILTERS, Places
from metasense_jax.export.board.operators import Tensor

# The columns of the filters' outputs after the nine of `Filtered.vectors`, and their number.
_POSTURE, _STANCE, _LEVEL, _HEIGHT, _BAND, _OUTPUTS = 9, 12, 15, 16, 17, 20
_XYZ = np.arange(3)
# An angle within a quarter-turn is gain * sin / (cos + lean), to within 0.007 rad.
_GAIN, _LEAN = 2.7825, 1.7665


class Evidence(NamedTuple):
    """What a tick shows.

    Attributes:
        earned, likeness: of each phase, as (phases, rings).
        memory: of the new state, the filters, the history's newest entry and the correlations.
    """

    earned: Tensor
    likeness: Tensor
    depth: Tensor
    memory: list[Tensor]


@dataclasses.dataclass(frozen=True)
class Sensing:
    """Adds the filters and the costs to the state's graph.

    Attributes:
        picks: the matrix from the channels to acceleration and rotation.
    """

    rings: Ring
    costs: RingCosts
    picks: np.ndarray
    state: Tensor
    at: Places

    def __call__(self, tick: Tensor, last: Tensor, has_begun: Tensor) -> Evidence:
        """Returns the evidence of a tick. A sensor that has the `last` tick's values gives none."""
        sensors = [own for own in self.picks.reshape(-1, 2, 3).sum(axis=2).T if own.any()]
        change = (tick - last).apply("SQUARE")
        is_new, *has_turned = (change.linear(own[:, None]) > 1e-10 for own in sensors)
        filters, outputs = self._filtered(tick, has_begun)
        *memory, rhythm = self._rhythm(outputs)

        def by_sensors(tables: np.ndarray) -> Tensor | np.ndarray:
            """Returns the first table without a gyroscope's sample, and the second with one."""
            return has_turned[0].select(tables[1], tables[0]) if has_turned else tables[0]

        used, each = np.array([[1, 1, 0], [1, 1, 1]]), np.square(self.rings.vectors).sum(axis=2)
        usual = (used @ each.mean(axis=2).T + 1e-3)[..., None]
        weights, powers = used[:, None] / usual, np.einsum("uv,rvp->urp", used, each) / usual
        unlike = (self._differences(outputs) * by_sensors(weights[..., None, None])).sum((1, 2))
        postures, scales = self._postures(outputs)
        terms = tick.graph.concatenate(unlike, postures, self._strength(outputs), rhythm, axis=1)

        # Each term's part in a phase's cost. The last of `unlike` and of `postures` are for all.
        costs, own, every = self.costs, np.eye(PHASES), np.ones((1, PHASES))
        of_postures = np.r_[costs.posture * own, costs.stance * every]
        shared = np.array([[costs.too_weak], [costs.too_strong], [-costs.rhythm]]) * every
        parts = np.r_[own, -every, of_postures, shared]
        fixed = np.log(scales) @ of_postures - (costs.power - 1) * powers
        both = terms.linear(-np.c_[parts, np.eye(len(parts), PHASES) / 2])
        both += by_sensors(np.concatenate([fixed, np.ones_like(fixed)], axis=2))
        both = is_new.select(both, np.repeat([0, 1], PHASES))
        rings, phases = np.arange(both.shape[0]), np.arange(2 * PHASES).reshape(2, -1, 1)
        earned, likeness = (both.at(rings, own) for own in phases)
        return Evidence(earned, likeness, self._depth(outputs), [filters, *memory])

    def _filtered(self, tick: Tensor, has_begun: Tensor) -> tuple[Tensor, Tensor]:
        """Returns the filters' new memory, and a row of their outputs for each ring.

        This is `filtering.low_pass`, with its first memory multiplied by the gain.
        """
        eye, routes, picks = np.eye(FILTERS), np.zeros((6, FILTERS)), self.picks
        of_rhythm = np.tile(filtering.warped(filtering.RHYTHM_HZ), (len(self.rings.gains), 1))
        gains, band = np.c_[self.rings.gains, of_rhythm], eye[:, 6:9] - eye[:, 3:6]
        routes[np.r_[_XYZ, _XYZ, :6, _XYZ, _XYZ], np.r_[:12, 14:FILTERS]] = 1
        length = tick.apply("SQUARE").linear(np.outer(picks[:, :3].sum(1), eye[13])).apply("SQRT")
        given = tick.linear(picks @ routes) + length
        first, second = (self.state.take(self.at.filters[:, i]) for i in range(2))
        second = has_begun.select(second, given)
        given += second.linear(band).apply("SQUARE").linear(np.tile(eye[12], (3, 1)))
        rise = ((given - second) * gains**2 + first) * (2 / (1 + gains * (gains + 2**0.5)))
        memory = tick.graph.concatenate(rise - first, second + rise, rise, axis=1)
        # A filter's output lies halfway up that rise, and its slope is the rise.
        low = np.c_[
            0 * band, band, eye[:, np.r_[9:12, 6:9, 3:6, 12, 13]], eye[:, 14:17] - eye[:, 17:]
        ]
        slope = RATE_HZ * eye * (np.arange(_OUTPUTS) < 3)
        outputs = memory.linear(np.r_[0 * low, low, slope - low / 2])
        return memory.reshape(-1), outputs

    def _rhythm(self, outputs: Tensor) -> list[Tensor]:
        """Returns the history's newest entry, the correlations, and what each ring earns."""
        at, state, share = self.at, self.state, 1 / np.maximum(filtering.RHYTHM_LAGS, 40)
        now, then = outputs.at(0, _BAND + _XYZ), state.take(at.history[: len(share)])
        powers = (then.apply("SQUARE") + now.apply("SQUARE") + 0.1 / 3).sum(1)
        after = (then * now).sum(1) / powers * (2 * share) + state.take(at.correlations) * (
            1 - share
        )
        floors = np.where(liveliness(self.rings) > 0, self.costs.rhythm_floor, NEVER)[:, None]
        earned = (after.max(0) - floors).clipped("RELU")
        return [now, after, earned]

    def _differences(self, outputs: Tensor) -> Tensor:
        """Returns the squared differences of the vectors from each phase's, and from zero."""
        vectors = outputs.take(np.arange(_POSTURE).reshape(3, 3, 1), axis=1)
        softness = np.square(self.rings.softness)[..., None, None]
        vectors *= (vectors.apply("SQUARE").sum(2, keepdims=True) + softness).apply("RSQRT")
        return (vectors - np.pad(self.rings.vectors, [(0, 0)] * 3 + [(0, 1)])).apply("SQUARE")

    def _postures(self, outputs: Tensor) -> tuple[Tensor, np.ndarray]:
        """Returns log(scale + squared distance) of each phase and the stance, and the scales."""
        rings, costs, is_stance = self.rings, self.costs, np.arange(PHASES + 1) == PHASES
        targets = np.concatenate([rings.postures, rings.postures.mean(axis=2, keepdims=True)], 2)
        given = outputs.take(np.where(is_stance, _STANCE, _POSTURE) + _XYZ[:, None], axis=1)
        away, reach = given - targets[..., :1], targets - targets[..., :1]
        along = away * (reach / (np.square(reach).sum(axis=1, keepdims=True) + 1e-6))
        least = rings.shallowest[:, None, None] * ~is_stance
        share = along.sum(1, keepdims=True).maximum(least).minimum(1)
        spreads = np.where(is_stance, costs.stance_spread, costs.posture_spread)
        scales = costs.posture_floor + spreads * rings.variance[:, None]
        return ((away - share * reach).apply("SQUARE").sum(1) + scales).apply("LOG"), scales

    def _strength(self, outputs: Tensor) -> Tensor:
        """Returns how far the motion is too weak for each ring, and too strong, from 0 to 1."""
        level, least = self.rings.level[:, None], np.square(self.rings.shallowest[:, None])
        own = (outputs.take(np.array([_LEVEL]), axis=1).apply("ABS") + 0.01 * level).apply("LOG")
        excess = (own * np.array([-1, 1]) + np.log(np.c_[level * least, 1 / level])).clipped("RELU")
        excess = excess.apply("SQUARE")
        return excess / (excess + 3)

    def _depth(self, outputs: Tensor) -> Tensor:
        """Returns `rings.depth` over the example's extent. TFLite Micro has no arc tangent."""
        gauge, extent = np.pad(self.rings.gauge, [(0, 0), (0, 0), (0, 1)]), self.rings.extent
        tilts = gauge[:, 1:].any(axis=2, keepdims=True)
        above = np.where(tilts, _GAIN * gauge[:, 1:], np.eye(4)[3]) / extent[:, None, None]
        given = outputs.take(np.r_[_POSTURE + _XYZ, _HEIGHT][None], axis=1)
        plane = (given * np.concatenate([gauge * tilts, above], axis=1)).sum(2)
        squares = plane.apply("SQUARE").linear(np.array([[1, _LEAN**2], [0, _LEAN**2], [0, 0]]))
        below = squares.apply("SQRT").sum(1) + (1e-9 + ~tilts.ravel())
        return plane.take(np.array(2), axis=1) / below
