"""From samples to sets and repetitions, by the rings of `cycles`. All but `ticks` import JAX."""
