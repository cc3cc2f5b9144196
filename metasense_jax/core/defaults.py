"""Defaults that the Python API and the command line share. The latter must not import JAX."""

METHOD = "fusion"
METHODS = ("fusion", "metasense", "src", "stats")
SHOTS = (1, 5)
EPISODES = 10
COVERAGE = 0.9
FALSE_ALARMS = 0.05
CHECKPOINT_SECONDS = 30.0


def method_for(model: object) -> str:
    """Returns the default method. Three networks are trained in their papers' own ways."""
    stem = model.partition("_")[0] if isinstance(model, str) else ""
    return stem if stem in ("sae", "cruft", "armtroi") else METHOD
