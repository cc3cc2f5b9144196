"""Public data sets, users' files and plain arrays to `Windows`. No JAX here."""
