"""Defaults that the Python API and the command line share. The latter must not import JAX."""

METHOD = "fusion"
METHODS = ("fusion", "metasense", "src", "stats")
SHOTS = (1, 5)
EPISODES = 10
COVERAGE = 0.9
CHECKPOINT_SECONDS = 30.0
