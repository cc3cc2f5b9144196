"""What fits a person: thin shells over the pure library."""

from metasense_jax.core.lazy import lazily

__all__, __getattr__, __dir__ = lazily(__name__, {"method": ("Adapted", "Method", "NetworkMethod")})
