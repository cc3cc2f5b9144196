"""ArmTroi's baselines. The paper's two are rebuilt from a description, not from their code."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit
from sklearn.linear_model import RidgeClassifierCV
from sklearn.neural_network import BernoulliRBM
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC

from metasense_jax.core.errors import require
from metasense_jax.systems.arm.body import Body, Floats
from metasense_jax.systems.arm.clouds import reachable, sphere
from metasense_jax.systems.arm.prior import PRIORS
from metasense_jax.systems.arm.search import Observed, Search

_MUSE = Search(noise_m=0.08, prior_weight=2)  # The best of nine, on the odd-numbered people.


def muse(body: Body, observed: Observed, search: Search = _MUSE, particles: int = 1000) -> Floats:
    """Returns the upper arm, live, by MUSE's particle filter (Shen, Gowda and Roy Choudhury 2018).

    A particle is the elbow's last two places. The measured acceleration moves it, and the arm's
    limits weigh it. It gets the search's clouds and prior. MUSE's other half, orientation
    from a magnetometer, is left out, since these recordings have none.
    """
    random, grid = np.random.default_rng(0), sphere(search.points)
    noise, found = search.noise_m / body.upper_arm, []
    old = now = np.tile([0, 0, -1.0], (particles, 1))
    for cloud, bend in zip(reachable(body, observed.watch, len(grid)), observed.bend, strict=True):
        aim = 2 * now - old + np.nan_to_num(bend) / body.upper_arm
        new = aim + noise * random.normal(size=aim.shape)
        new /= np.linalg.norm(new, axis=1, keepdims=True)
        outside = 1 - (new.astype("f") @ grid[cloud].T.astype("f")).max(axis=1)
        score = search.prior_weight * new @ PRIORS["relaxed"].upper[0] - 100 * outside
        score -= np.square((np.linalg.norm(aim, axis=1) - 1) / noise) / 2
        weights = np.exp(score - score.max())
        found.append(weights @ new)
        kept = random.choice(particles, particles, p=weights / weights.sum())
        old, now = now[kept], new[kept]
    return np.array(found) / np.linalg.norm(found, axis=1, keepdims=True)


def minirocket(train: Floats, labels: np.ndarray, test: Floats, seed: int = 0) -> np.ndarray:
    """Returns labels for (clips, samples, channels), by aeon's MiniRocket and ridge regression."""
    transforms = require("aeon.transformations.collection.convolution_based", "bench")
    mean, std = train.mean(axis=(0, 1)), train.std(axis=(0, 1)) + 1e-6
    seen, new = (((x - mean) / std).swapaxes(1, 2).astype("f", order="C") for x in (train, test))
    rocket = transforms.MiniRocket(random_state=seed)
    head = make_pipeline(StandardScaler(with_mean=False), RidgeClassifierCV(np.logspace(-3, 3, 10)))
    return head.fit(rocket.fit_transform(seen), labels).predict(rocket.transform(new))


def lasagna(train: Floats, labels: np.ndarray, test: Floats, seed: int = 0) -> np.ndarray:
    """Returns labels for raw signals (clips, samples, channels), by Lasagna (Liu et al. 2016).

    Three levels of convolutional Boltzmann machines learn bases of motion without labels, each at
    half the resolution of the one below. An SVM takes each level's responses, pooled over thirds.
    The scale of the inputs and the rate were chosen on the odd-numbered people.
    """
    x, described = np.concatenate([train, test]), []
    squash = FunctionTransformer(lambda z: expit(3 * z))
    for _ in range(3):
        patches = sliding_window_view(x, 5, axis=1).reshape(len(x), x.shape[1] - 4, -1)
        machine = BernoulliRBM(60, learning_rate=0.05, batch_size=64, n_iter=4, random_state=seed)
        level = make_pipeline(StandardScaler(), squash, machine)
        level.fit(np.concatenate(patches[: len(train)]))
        x = level.transform(np.concatenate(patches)).reshape(*patches.shape[:2], -1)
        x = np.maximum(x[:, :-1:2], x[:, 1::2])
        thirds = np.array_split(x, 3, axis=1)
        described += [pool(part, axis=1) for part in thirds for pool in (np.mean, np.std)]
    features = np.hstack(described)
    svm = make_pipeline(StandardScaler(), SVC(C=10)).fit(features[: len(train)], labels)
    return svm.predict(features[len(train) :])
