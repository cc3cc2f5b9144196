"""The command that writes any recording as a plain table."""

from typing import Any

import metasense_jax as api
from metasense_jax.cli.data_commands import FILES, READ_OPTIONS
from metasense_jax.cli.flags import SWITCH, Command, pick
from metasense_jax.core.errors import listing


def _convert(**given: Any) -> str:
    """Write any recording as the plain CSV file that the page replays and imports."""
    recordings = api.convert(**given)
    seconds = sum(own.duration_s for own in recordings)
    channels = dict.fromkeys(name for own in recordings for name in own.channels)
    labels = dict.fromkeys(span.label for own in recordings for span in own.intervals)
    count = f"{len(recordings)} recording{'s' * (len(recordings) > 1)}"
    labelled = f" Its labels are {listing(labels)}." if labels else ""
    return f"Wrote {given['out']}: {count}, {seconds:.1f} s of {listing(channels)}.{labelled}"


COMMANDS = {
    "convert": Command(
        _convert,
        "--data PATH --out FILE.csv",
        {
            "Flags": pick(
                data="A recording in any format that is read, or a folder of them.",
                out="The file to write.",
                overwrite=(SWITCH, "Replace a file that is already at --out."),
            ),
            FILES: {name: own for name, own in READ_OPTIONS.items() if not name.startswith("tfds")},
        },
    ),
}
