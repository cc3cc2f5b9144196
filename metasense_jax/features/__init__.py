"""Pure functions of signals, written in forms that convert to TFLite."""

from metasense_jax.core.lazy import lazily

_HOMES = {
    "frontend": ("describe", "frames", "waveform"),
    "statistics": (
        "correlations",
        "ecdf",
        "percentiles",
        "waveform_shape",
        "window_statistics",
        "with_magnitudes",
    ),
    "spectra": (
        "fourier_magnitudes",
        "interval_spectra",
        "intervals",
        "log_mel",
        "power_spectrum",
        "smooth_magnitudes",
    ),
    "filters": ("filter_energies", "random_filters"),
    "upright": ("along_gravity",),
    "motion_table": ("sensor_features",),
    "context_table": ("context_features",),
    "arm_angles": ("joint_angles",),
    "likeness": ("overlap", "profile", "resemblance"),
    "whitening": ("fit_whitening", "whiten"),
    "augment": ("rotate", "vary_gain", "warp_time"),
}

__all__, __getattr__, __dir__ = lazily(__name__, _HOMES)
