"""Finds the units that most files of one kind have, for a file too short to show its own.

Some sets keep each gesture in a file of its own, and two lively seconds can hide gravity.
"""

import collections
import dataclasses

import numpy as np

from metasense_jax.core.channels import axes
from metasense_jax.core.recording import period
from metasense_jax.readers.meaning import gravity
from metasense_jax.readers.meaning.streams import SensorStream
from metasense_jax.readers.meaning.units import FASTEST_RAD_S

_LEAST_VOTES, _MOST_VOTERS = 3, 60


def with_usual_units(files: dict[int, list[SensorStream]]) -> dict[int, list[SensorStream]]:
    """Returns the streams, each with the usual units of those with its columns and dialect."""
    kinds: dict[object, list[SensorStream]] = {}
    for stream in (own for streams in files.values() for own in streams):
        kinds.setdefault((stream.dialect.name, stream.columns), []).append(stream)
    usual = {kind: _usual(own[:: -(-len(own) // _MOST_VOTERS)]) for kind, own in kinds.items()}
    return {
        i: [dataclasses.replace(s, usual=usual[s.dialect.name, s.columns]) for s in streams]
        for i, streams in files.items()
    }


def _usual(voters: list[SensorStream]) -> dict[str, str]:
    roles = [column.role for column in voters[0].columns]
    found = {}
    # A speed beyond any gyroscope's is a proof, so fewer votes will do.
    for sensor, vote, least in (("acc", _of_gravity, _LEAST_VOTES), ("gyro", _of_speed, 2)):
        if len(voters) >= _LEAST_VOTES and set(axes(sensor)) <= set(roles):
            at = roles.index(f"{sensor}_x")
            said = (vote(s.values[:, at : at + 3], 1 / period(s.time)) for s in voters)
            votes = collections.Counter(filter(None, said))
            if len(votes) == 1 and votes.total() >= max(least, len(voters) / 2):
                (found[sensor],) = votes
    return found


def _of_gravity(values: np.ndarray, rate_hz: float) -> str | None:
    return gravity.unit_of(gravity.steady_part([values], rate_hz))


def _of_speed(values: np.ndarray, rate_hz: float) -> str | None:
    return "deg/s" if np.abs(gravity.blocks(values, rate_hz, 300)).max() > FASTEST_RAD_S else None
