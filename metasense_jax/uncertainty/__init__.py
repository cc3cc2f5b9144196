"""How far to trust a prediction: calibration, conformal label sets and open-set scores."""

from metasense_jax.core.lazy import lazily

_HOMES = {
    "confidence": ("conformal_threshold", "fit_temperature", "label_sets", "probabilities"),
    "familiarity": (
        "Anchors",
        "Metric",
        "anchors",
        "fit_metric",
        "fit_rule",
        "terms",
        "to_landmarks",
    ),
}

__all__, __getattr__, __dir__ = lazily(__name__, _HOMES)
