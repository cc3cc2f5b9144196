"""The options that leave out what this library adds to a paper's training."""

from typing import Any

from absl import flags

# Adam at one rate, without clipping or decoupled decay. No paper here mentions any of those.
PLAIN_ADAM: dict[str, Any] = {
    "learning_rate": 1e-3,
    "schedule": "constant",
    "clip_norm": 0.0,
    "weight_decay": 0.0,
}
# No rotation, gain or warp. A method that also adds noise still does.
NOISE_ALONE: dict[str, Any] = {"rotation_degrees": 0.0, "gain_spread": 0.0, "warp_spread": 0.0}
UNAUGMENTED = NOISE_ALONE | {"noise": 0.0}
UNAUGMENTED_SKELETONS = UNAUGMENTED | {"build": 0.0, "size_spread": 0.0, "shift_spread": 0.0}


def augment_flag() -> flags.FlagHolder:
    return flags.DEFINE_bool(
        "augment", None, "Augment the training windows. Default: yes, or under `paper` as it does."
    )
