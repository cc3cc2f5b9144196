"""Matches a dead-reckoned track to the roads, by Viterbi over the road graph.

A state is a place on a road, and a move is unlikely if the roads make a detour of it. Unlike GPS,
such a track drifts, so its *displacements* weigh much and its positions little, and candidates are
sought around the recent matches.
"""

import collections

import jax
import numpy as np
from scipy.sparse.csgraph import dijkstra

from metasense_jax.sequences import viterbi
from metasense_jax.systems import causal
from metasense_jax.systems.car.drives import Floats
from metasense_jax.systems.car.roads import Roads

_STEP_M = 30  # The distance along the track from one state to the next.
_CANDIDATES = 128
_WINDOW = 24  # Steps that may still be revised. It bounds time and memory on a long drive.
_ALONG_M, _ACROSS_M, _DETOUR_M, _PLACE_M, _START_M = 9, 7, 10, 100, 20  # Standard deviations.
_LOST_M, _FOUND_M = (
    120,
    30,
)  # So far from every road a track leaves the map, and so near rejoins it.
_LAG = _WINDOW // 3  # Candidates are sought by the shift of so many steps ago.
_UNNOTICED = _LAG + _LOST_M // _STEP_M + 1  # The steps that it takes to notice the map's end.
_NO_ROAD = -30.0  # The log score of a move along no road, since maps are incomplete.

_viterbi = jax.jit(viterbi)


def match(roads: Roads, positions: Floats, live: bool = False) -> Floats:
    """Returns each position moved onto the matched route. With `live`, the result is causal.

    Off the map, the positions follow the track from where it left the roads.
    """
    driven = np.r_[0, np.linalg.norm(np.diff(positions, axis=0), axis=1).cumsum()]
    milestones = _STEP_M * np.arange(driven[-1] // _STEP_M + 1)
    track = causal.linear(driven, positions, milestones)
    revised, at_the_time, is_on, seemed_on = _shifts_on_and_off(roads, track)
    steps = (driven // _STEP_M).astype(int)
    shifts = at_the_time[steps] if live else causal.linear(milestones, revised, driven)
    is_on = (seemed_on if live else is_on)[steps]
    return np.where(is_on[:, None], roads.snap(positions + shifts), positions + shifts)


def _shifts_on_and_off(roads: Roads, track: Floats) -> tuple[np.ndarray, ...]:
    """Returns each step's final and live shift, and likewise whether it is on the map."""
    revised, at_the_time = np.zeros((2, *track.shape))
    is_on, seemed_on = np.zeros((2, len(track)), bool)
    first, shift, reach = 0, np.zeros(2), _LOST_M
    while (is_near := roads.graph.tree.query(track[first:] + shift)[0] <= reach).any():
        first += int(is_near.argmax())
        final, live = _shifts(roads, track[first:] + shift)
        left = end = first + len(live)
        if end < len(track):  # The steps beyond the map's end have dragged earlier matches back.
            left = max(end - _UNNOTICED, first) + 1
            final, _ = _shifts(roads, track[first:left] + shift)
        revised[first:left], at_the_time[first:end] = final + shift, live + shift
        is_on[first:left] = seemed_on[first:end] = True
        first, shift, reach = end, revised[left - 1].copy(), _FOUND_M
        revised[left:] = at_the_time[end:] = shift
    return revised, at_the_time, is_on, seemed_on


def _shifts(roads: Roads, track: Floats) -> tuple[Floats, Floats]:
    """Returns the shift from each step of the track to its match: the final and the live one.

    They end where the track leaves the map.
    """
    revised, at_the_time = np.zeros_like(track), np.zeros_like(track)
    size = min(_CANDIDATES, len(roads.graph.points))
    # Until the window is full, its first steps are copies of the start that nothing can leave.
    stay = np.where(np.eye(size), 0, -np.inf).astype(np.float32)
    moves = collections.deque([stay] * (_WINDOW - 1), _WINDOW - 1)
    nodes, away = roads.graph.near(track[0], size)
    candidates = collections.deque([nodes] * _WINDOW, _WINDOW)
    places = collections.deque([0 * away] * _WINDOW, _WINDOW)
    initial = -np.square(away / _START_M) / 2
    revised[0] = at_the_time[0] = roads.graph.points[nodes[0]] - track[0]
    for t in range(1, len(track)):
        nodes, away = roads.graph.near(track[t] + revised[max(t - _LAG, 0)], size)
        if away[0] > _LOST_M:
            return revised[:t], at_the_time[:t]
        moves.append(_moves(roads, candidates[-1], nodes, track[t] - track[t - 1]))
        candidates.append(nodes)
        places.append(-np.square(away / _PLACE_M) / 2)
        path = np.asarray(_viterbi(initial, np.stack(moves), np.stack(places)))
        points = roads.graph.points[np.stack(candidates)[np.arange(_WINDOW), path]][-t - 1 :]
        own = slice(t + 1 - len(points), t + 1)
        revised[own] = points - track[own]
        at_the_time[t] = revised[t]
        if t + 1 >= _WINDOW:  # The oldest step is settled, and the next window starts from it.
            initial = moves[0][path[0]]
    return revised, at_the_time


def _moves(roads: Roads, before: np.ndarray, after: np.ndarray, move: Floats) -> np.ndarray:
    """Returns the log score of each move from a node of `before` to a node of `after`."""
    nodes = np.union1d(before, after)
    local = roads.graph.lengths[nodes][:, nodes]
    routes = dijkstra(local, False, np.searchsorted(nodes, before), limit=3 * _STEP_M)
    steps = (roads.graph.points[after] - roads.graph.points[before][:, None]) @ [1, 1j]
    detour = routes[:, np.searchsorted(nodes, after)] - np.abs(steps)
    errors = (steps - move @ [1, 1j]) * np.exp(-1j * np.arctan2(move[1], move[0]))
    mismatch = (np.square(errors.real / _ALONG_M) + np.square(errors.imag / _ACROSS_M)) / 2
    return (np.maximum(-detour / _DETOUR_M, _NO_ROAD) - mismatch).astype(np.float32)
