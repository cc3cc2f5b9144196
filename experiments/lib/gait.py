"""DeepSense's baselines for telling people apart by their steps.

GaitID and IDNet are rebuilt from the description in section 5.2 of Yao et al. 2017. Neither is
its authors' code. Both get every sensor, and all of a window's cycles.
"""

import dataclasses
import functools
from collections.abc import Callable

import jax
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal
from sklearn.svm import SVC

from metasense_jax.baselines.deepsense_walker import as_walker, gravity_of
from metasense_jax.baselines.src import SourceOnly
from metasense_jax.core.windows import Windows
from metasense_jax.features.whitening import fit_whitening, group_means, whiten
from metasense_jax.methods.inputs import describe_all, fit_normalisation, in_batches
from metasense_jax.methods.learn import learn
from metasense_jax.models.cnn import Cnn

Classify = Callable[[Windows], NDArray[np.intp]]
POINTS = 32  # Of a cycle.
_SHORTEST_STEP_S, _BLUR_S = 0.35, 0.08


def unpadded(function: Callable[[np.ndarray], jax.Array], signals: np.ndarray) -> np.ndarray:
    """Returns `in_batches`, without padding a few windows to a whole batch, which takes time."""
    return in_batches(function, signals, min(len(signals), 128))


def cycles(windows: Windows) -> tuple[Windows, NDArray[np.intp]]:
    """Returns every two steps in a row, stretched to `POINTS` samples, and the window of each.

    A step starts at a peak of the acceleration's size. Fewer than two steps count as one cycle.
    """
    layout = windows.layout
    size = np.linalg.norm(windows.signals[..., gravity_of(layout)], axis=-1)
    found, owners = [], []
    for i, blurred in enumerate(ndimage.gaussian_filter1d(size, _BLUR_S * layout.rate_hz)):
        apart = max(1, _SHORTEST_STEP_S * layout.rate_hz)
        peaks = signal.find_peaks(blurred, height=blurred.mean(), distance=apart)[0]
        for start, end in list(zip(peaks, peaks[2:], strict=False)) or [(0, layout.samples - 1)]:
            at = np.linspace(start, end, POINTS, endpoint=False)
            left, share = at.astype(int), at[:, None] % 1
            before, after = windows.signals[i, left], windows.signals[i, left + 1]
            found.append((1 - share) * before + share * after)
            owners.append(i)
    stretched = dataclasses.replace(layout, samples=POINTS)
    rows = np.array(owners)
    signals = np.array(found, np.float32)
    return dataclasses.replace(windows[rows], signals=signals, layout=stretched), rows


def gait_id(sources: Windows, seed: int) -> Classify:
    """Returns GaitID, which matches cycles in the device's frame to an SVM's templates."""
    known, scale = cycles(sources)[0], sources.signals.std(axis=(0, 1)) + 1e-6

    def templates(own: Windows) -> np.ndarray:
        centred = own.signals - own.signals.mean(axis=1, keepdims=True)
        return (centred / scale).reshape(len(own), -1)

    return _svm_on_cycles(known, templates)


def id_net(sources: Windows, seed: int, steps: int = 400) -> Classify:
    """Returns IDNet, which is an SVM on a CNN's features of cycles in the walker's frame.

    The cycles' scores are added, which is Wald's test made to decide at the window's end.
    """
    known, classes = cycles(as_walker(sources))[0], len(sources.classes)
    network = Cnn(classes, filters=(20, 40), dense=(40,), average=False)
    method = SourceOnly(layout=known.layout, classes=classes, network=network, steps=steps, tasks=2)
    # The cycles are aligned already, so they need little augmentation.
    method = dataclasses.replace(method, rotation_degrees=5.0, warp_spread=0.03)
    variables = learn(method, known, seed)[0]
    embed = functools.partial(jax.jit(method.embed), variables)
    classify = _svm_on_cycles(known, lambda own: unpadded(embed, own.signals))
    return lambda windows: classify(as_walker(windows))


def walker_lda(sources: Windows, seed: int) -> Classify:
    """Returns shrunk LDA on statistics in the walker's frame, with a mean for each condition."""
    known = as_walker(sources)
    normalisation = fit_normalisation(known)
    _, first, cell = np.unique(known.cells, return_index=True, return_inverse=True)
    features = describe_all(known, normalisation)
    whitening = fit_whitening(features, cell)
    means = group_means(whiten(whitening, features), cell, len(first))

    def classify(windows: Windows) -> NDArray[np.intp]:
        x = whiten(whitening, describe_all(as_walker(windows), normalisation))
        return known.labels[first][(x @ means.T - np.square(means).sum(axis=1) / 2).argmax(axis=1)]

    return classify


def _svm_on_cycles(known: Windows, features: Callable[[Windows], np.ndarray]) -> Classify:
    """Returns a classifier that averages the scores of an SVM over the cycles of each window."""
    svm = SVC(C=10).fit(features(known), known.labels)

    def classify(windows: Windows) -> NDArray[np.intp]:
        own, owners = cycles(windows)
        scores = svm.decision_function(features(own))
        scores = np.c_[-scores, scores] if scores.ndim == 1 else scores
        return svm.classes_[group_means(scores, owners, len(windows)).argmax(axis=1)]

    return classify
