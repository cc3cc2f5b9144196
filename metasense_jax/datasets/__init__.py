"""Loads public data sets, users' files and plain arrays as `Windows`. Nothing here imports JAX."""
