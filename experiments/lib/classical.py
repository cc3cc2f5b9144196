"""Classical baselines. Each is fitted to sources, and returns a function that labels windows."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from sklearn import ensemble, pipeline, preprocessing, svm

from experiments.lib.gait import Classify, gait_id, id_net, unpadded, walker_lda
from metasense_jax.core.windows import Layout, Windows
from metasense_jax.features.frontend import Normalisation, describe, frames
from metasense_jax.features.statistics import ecdf
from metasense_jax.methods.inputs import fit_normalisation, in_batches
from metasense_jax.models.sae import Sae


def on_features(kind: str, sources: Windows, seed: int, features: str = "statistics") -> Classify:
    """Returns one of scikit-learn's classifiers, fitted to standardised features.

    Args:
        features: `statistics` with the ECDF, or `sae` for what the autoencoder itself is given.
    """
    row = functools.partial(_features, sources.layout, features, fit_normalisation(sources))
    classifier = {
        "random_forest": ensemble.RandomForestClassifier(200, n_jobs=-1, random_state=seed),
        "svm": svm.SVC(C=10),
        "linear_svm": svm.LinearSVC(C=0.1, random_state=seed),
    }[kind]
    steps = pipeline.make_pipeline(preprocessing.StandardScaler(), classifier)
    steps.fit(in_batches(row, sources.signals), sources.labels)
    if kind == "random_forest":  # Starting threads takes longer than one window's answer.
        classifier.set_params(n_jobs=1)
    return lambda windows: np.asarray(steps.predict(unpadded(row, windows.signals)))


# Their features depend on a window's length, so they are fitted anew for each.
BY_LENGTH: dict[str, Callable[..., Classify]] = {
    **{k: functools.partial(on_features, k) for k in ("random_forest", "svm", "linear_svm")},
    "walker_lda": walker_lda,
}
CLASSICAL: dict[str, Callable[..., Classify]] = {**BY_LENGTH, "gait_id": gait_id, "id_net": id_net}


@functools.partial(jax.jit, static_argnums=(0, 1))
def _features(
    layout: Layout, kind: str, normalisation: Normalisation, signals: jax.Array
) -> jax.Array:
    if layout.samples == 1:
        return signals[:, 0]
    if kind == "sae":
        return Sae(classes=1).features(frames(layout, normalisation, signals))
    quantiles = ecdf(signals.swapaxes(1, 2), points=10).reshape(len(signals), -1)
    return jnp.hstack([describe(layout, normalisation, signals), quantiles])
