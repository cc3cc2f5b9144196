"""Files to `Recording`s: readers, units, time bases and resampling. No JAX here."""
