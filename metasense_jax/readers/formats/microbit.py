"""The data samples of micro:bit CreateAI: a list of actions, each with its takes in g."""

from typing import Any

import numpy as np
import pandas as pd

from metasense_jax.readers.formats.interface import RawTable, from_frame
from metasense_jax.readers.options import ReadOptions

NAME = "micro:bit CreateAI"
_TAKE_S, _OLDER_TAKE_S = 0.99, 1.8
_OLDER_SAMPLES = 70  # A take has up to 50 samples now, and had 80 or more.


def wrote(content: Any) -> bool:
    is_action = (isinstance(own, dict) and {"name", "recordings"} <= set(own) for own in content)
    return isinstance(content, list) and any(is_action)


def table(name: str, actions: list[dict[str, Any]], options: ReadOptions) -> RawTable:
    """Returns all takes as one table. Having no clock, each is spread over its known length."""
    frames, lengths = list[pd.DataFrame](), set[float]()
    for action in actions:
        for take in action["recordings"]:
            frame = pd.DataFrame({f"acc_{axis} (g)": take["data"][axis] for axis in "xyz"})
            length_s = _OLDER_TAKE_S if len(frame) >= _OLDER_SAMPLES else _TAKE_S
            if not options.input_rate_hz:
                frame["time (s)"] = np.linspace(0, length_s, len(frame), endpoint=False)
                lengths.add(length_s)
            frames.append(frame.assign(label=action["name"], recording=str(len(frames) + 1)))
    if not frames:
        raise ValueError("no action has a recording")
    notes = tuple(
        f"time: a take is taken to last {own} s, as the app records it" for own in sorted(lengths)
    )
    return from_frame(name, NAME, pd.concat(frames), notes=notes)
