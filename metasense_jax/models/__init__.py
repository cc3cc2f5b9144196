"""Flax modules, one architecture a file. No training and no I/O here."""
