"""The table of all commands. Each area's file defines its commands' flags and output."""

from metasense_jax.cli import (
    data_commands,
    export_commands,
    model_commands,
    teach_command,
    tracking_commands,
)

COMMANDS = (
    teach_command.COMMANDS
    | model_commands.COMMANDS
    | export_commands.COMMANDS
    | tracking_commands.COMMANDS
    | data_commands.COMMANDS
)
