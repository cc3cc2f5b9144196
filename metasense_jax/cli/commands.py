"""The table of all commands. Each area's file defines its commands' flags and output."""

from metasense_jax.cli import (
    app_command,
    arm_command,
    car_commands,
    cohort_command,
    convert_command,
    count_command,
    data_commands,
    export_commands,
    model_commands,
    score_command,
    study_command,
    teach_command,
)

COMMANDS = (
    teach_command.COMMANDS
    | count_command.COMMANDS
    | model_commands.COMMANDS
    | score_command.COMMANDS
    | study_command.COMMANDS
    | cohort_command.COMMANDS
    | export_commands.COMMANDS
    | app_command.COMMANDS
    | arm_command.COMMANDS
    | car_commands.COMMANDS
    | data_commands.COMMANDS
    | convert_command.COMMANDS
)
