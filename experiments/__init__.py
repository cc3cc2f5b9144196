"""One launcher for each study: `python -m experiments.NAME --preset PRESET --out DIR`."""
