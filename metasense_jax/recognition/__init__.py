"""From samples to segments, and from segments to bouts. Nothing here imports JAX."""
