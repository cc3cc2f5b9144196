"""How far to trust a prediction: metrics, calibration, conformal sets and open-set scores."""

from metasense_jax.core.lazy import lazily

_HOMES = {
    "adaptive": (
        "adaptive_scores",
        "adaptive_sets",
        "class_thresholds",
        "conformal_quantile",
        "worst_coverage",
    ),
    "entropies": ("Decomposition", "decompose", "entropy", "mutual_information"),
    "laplace": ("fit_laplace", "fit_prior", "laplace_members", "posterior_samples"),
    "metrics": (
        "auroc",
        "brier_score",
        "expected_calibration_error",
        "negative_log_likelihood",
        "reliability_bins",
        "risk_coverage",
    ),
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
