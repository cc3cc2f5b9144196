"""`Bout`: a stretch of one activity, of unknown motion or of non-wear."""

from typing import NamedTuple

ACTIVITY, UNKNOWN, UNWORN = "activity", "unknown", "unworn"


class Bout(NamedTuple):
    """A stretch of one recording, or one gesture.

    Attributes:
        label: empty unless the `kind` is `activity`. The other kinds are `unknown` and `unworn`.
        confidence: the mean probability of that over the bout's windows.
        unix_s: the start in Unix time, or NaN if the recording has no dates.
    """

    recording: str
    start_s: float
    end_s: float
    label: str
    confidence: float
    kind: str
    unix_s: float
