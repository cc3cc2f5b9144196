"""Flax modules, one architecture per file, and one way to call them. No training, no I/O."""

from metasense_jax.core.lazy import lazily

_HOMES = {
    "backbone": ("Output", "build", "infer", "init", "measure", "train"),
    "dropout": ("with_dropout",),
    "cnn": ("Cnn",),
    "paper_cnn": ("PaperCnn",),
    "speech_cnn": ("SpeechCnn",),
    "ecdf_lstm": ("EcdfLstm",),
    "deepsense": ("DeepSense", "DeepSenseRegressor"),
    "sae": ("Sae",),
    "cruft": ("Cruft",),
    "armtroi": ("ArmTroi",),
    "arm_tracker": ("ArmNetwork", "Memory", "Pose", "Ticks", "pose_loss"),
    "car": ("CarInputs", "car_displacements", "car_network", "car_spectra"),
    "outage": ("Coasting", "OutageNetwork"),
    "statistics_arm": ("StatisticsArm",),
    "encoder": ("Comparator",),
    "layers": ("Conv", "ConvBlock"),
}

__all__, __getattr__, __dir__ = lazily(__name__, _HOMES)
