"""Runs a live file beside the library's step, on a stream that is made from the model itself."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import numpy as np

from metasense_jax.core.channels import GRAVITY, placements
from metasense_jax.core.results import median_ms
from metasense_jax.core.ring_settings import FORMS, PHASES, RATE_HZ, FormLimits
from metasense_jax.core.windows import Layout
from metasense_jax.cycles import Ring
from metasense_jax.export.lite_stream import Outputs, adapt_inputs
from metasense_jax.export.personal_plan import check_windows
from metasense_jax.export.plan import ExportOptions, Signature
from metasense_jax.export.runner import open_signatures
from metasense_jax.personal.model import Model

TOLERANCE = 0.05  # For any output. Classes and counts are whole numbers, and so must be equal.
_REPETITIONS, _MOST_SETS, _MOST_WINDOWS = 6, 2, 12
Signatures = Mapping[str, Callable[..., Any]]


def trial_stream(
    model: Model, layout: Layout, classes: tuple[str, ...], options: ExportOptions
) -> tuple[np.ndarray, np.ndarray]:
    """Returns samples that give every kind of event, and a take for an adaptable file to learn.

    They are a few of the model's windows, sets that are drawn from its rings, and a made-up motion.
    """
    parts = []
    examples = model.exercises.examples if model.exercises else ()
    for own in list({own.label: own for own in examples}.values())[:_MOST_SETS]:
        parts.append(_drawn(own.ring, layout))
    if not options.c_array and (model.classes or options.data is not None):
        windows = check_windows(model, classes, options).signals
        picked = windows[:: 1 + max(len(windows) - 1, 0) // (_MOST_WINDOWS // 2)]
        parts += [np.tile(own, (1 if model.settings.are_gestures else 2, 1)) for own in picked]
    take = _made_up(layout, 1 if model.settings.are_gestures else _REPETITIONS)
    rest = round(layout.rate_hz)
    take, *parts = (np.pad(own, ((rest, rest), (0, 0)), mode="edge") for own in (take, *parts))
    samples = np.concatenate(parts + [take] * options.adaptable)
    noise = np.random.default_rng(0).normal(0, 0.02, samples.shape)  # No sensor is perfectly still.
    return (samples + noise).round(3).astype(np.float32), take.astype(np.float32)


class LiveCheck:
    """Runs the whole stream, so that an error in the state adds up as it would in use.

    An adaptable file runs it again after it has learned the take.

    Attributes:
        queries: each step's `samples` and `valid`. A few samples are lost, and the stream ends.
    """

    def __init__(
        self,
        functions: Mapping[str, Signature],
        metadata: Mapping[str, Any],
        samples: np.ndarray,
        take: np.ndarray,
    ) -> None:
        self._metadata, self._take, size = metadata, take, metadata["step_samples"]
        samples = np.pad(
            samples, ((0, -len(samples) % size + size * metadata["end_steps"]), (0, 0))
        )
        valid = np.sign(np.abs(samples).max(axis=1, keepdims=True)) * np.ones_like(samples)
        valid[len(valid) // 2 // size * size :][: 2 * size] = 0
        valid[-size * metadata["end_steps"] :] = -1
        self.queries = (
            np.stack([samples, valid]).reshape(2, -1, size, valid.shape[1]).swapaxes(0, 1)
        )
        library = {name: jax.jit(own.function) for name, own in functions.items()}
        state_size = functions["step"].inputs["state"].shape[0]
        self.expected = self._flat(self._cases(library, state_size))

    def answers(self, content: bytes) -> np.ndarray:
        found = self._flat(self._cases(open_signatures(content), len(self._zeros)))
        return found if len(found) == len(self.expected) else self.expected + np.inf

    def agreement(self, answers: np.ndarray) -> float:
        return float(np.mean(np.abs(answers - self.expected) <= TOLERANCE))

    def accuracy(self, answers: np.ndarray) -> None:
        """The stream has no labels."""

    def latencies_ms(self, content: bytes) -> tuple[float, float | None]:
        """Returns the mean time of a step, and that of learning a take and adapting to it."""
        run = open_signatures(content)
        step = median_ms(lambda: self._stream(run, self._zeros), 1) / len(self.queries)
        return step, median_ms(lambda: self._adapted(run), 1) if "adapt" in run else None

    def vector(self, content: bytes) -> dict[str, Any]:
        """Returns the test vector: each step's inputs, and the file's outputs for them."""
        found = self._stream(open_signatures(content), self._zeros)
        samples, valid = self.queries.swapaxes(0, 1).astype(float).round(3).tolist()
        outputs = {name: own.astype(float).round(3).tolist() for name, own in found.items()}
        return {"tolerance": TOLERANCE, "samples": samples, "valid": valid, "outputs": outputs}

    @property
    def _zeros(self) -> np.ndarray:
        return np.zeros(self._metadata["state_size"], np.float32)

    def _flat(self, runs: list[Outputs]) -> np.ndarray:
        return np.concatenate([own for run in runs for own in self._compared(run)], axis=None)

    def _compared(self, run: Outputs) -> Iterator[np.ndarray]:
        """Yields the outputs in terms that rounding leaves alone.

        Where two paths through a ring tie, an event may move by a tick or two, and so into another
        step. Near a limit, a form may differ. It must then fit its own measures.
        """
        limits, metadata = FormLimits(**self._metadata["form_limits"]), self._metadata
        now_s = (
            np.arange(len(self.queries))[:, None] * metadata["step_samples"] / metadata["rate_hz"]
        )
        for name, values in run.items():
            if name in ("repetition", "set", "bout", "gesture"):
                rows = np.c_[values[:, :2], (now_s - values[:, 2:4]) / 5, values[:, 4:] / 2]
                if name == "repetition":
                    rows[:, 7] = [FORMS.index(limits.form_of(*own[4:7])) - own[7] for own in values]
                yield rows[values[:, 0] > 0]
            elif name in ("label", "unknown", "count"):
                yield values[np.diff(values, axis=0, prepend=np.inf) != 0]
            else:
                yield values.mean() if name == "confidence" else values

    def _cases(self, run: Signatures, state_size: int) -> list[Outputs]:
        states = [
            np.zeros(state_size, np.float32),
            *([self._adapted(run)] if "adapt" in run else []),
        ]
        return [self._stream(run, state) for state in states]

    def _adapted(self, run: Signatures) -> np.ndarray:
        spare = (0, self._metadata["take_samples"] - len(self._take))
        counts = {"length": len(self._take), "repetitions": _REPETITIONS}
        given = {name: np.full(1, own, np.float32) for name, own in counts.items()}
        example = jax.device_get(run["learn"](samples=np.pad(self._take, (spare, (0, 0))), **given))
        inputs = adapt_inputs(self._metadata, [example], self._metadata["classes"][-1:])
        return np.asarray(run["adapt"](**inputs)["state"])

    def _stream(self, run: Signatures, state: np.ndarray) -> Outputs:
        steps = []
        for samples, valid in self.queries:
            steps.append(run["step"](samples=samples, valid=valid, state=state))
            state = steps[-1].pop("state")
        return {name: np.array([step[name] for step in steps]) for name in sorted(steps[0])}


def _drawn(ring: Ring, layout: Layout) -> np.ndarray:
    """Returns a set in which each device goes through the ring's postures and rates of turn."""
    seconds = float(ring.ticks[0]) / RATE_HZ
    turns = np.arange(0, _REPETITIONS * seconds, 1 / layout.rate_hz) / seconds
    along = functools.partial(np.interp, turns, np.arange(PHASES) / PHASES, period=1)
    samples = np.zeros((len(turns), len(layout.channels)))
    for device, (acc, gyro) in enumerate(placements(layout.channels).values()):
        soft = np.asarray(ring.vectors[device, 2])  # `saturated` is undone.
        rates = soft * ring.softness[device, 2] / np.sqrt(1.01 - np.square(soft).sum(axis=0))
        curves = [*np.asarray(ring.postures[device]), *rates[: len(gyro)]]
        samples[:, acc + gyro] = np.stack(list(map(along, curves)), axis=1)
    return samples


def _made_up(layout: Layout, repetitions: int) -> np.ndarray:
    """Returns a wave on every channel, with repetitions of 1.7 s that begin and end at rest."""
    angles = 2 * np.pi * np.arange(0, repetitions, 1 / 1.7 / layout.rate_hz)[:, None]
    sizes = np.random.default_rng(0).uniform(-2, 2, (2, len(layout.channels)))
    upright = GRAVITY * np.char.endswith(layout.channels, "acc_z")
    return upright + sizes[0] * (1 - np.cos(angles)) + sizes[1] * np.sin(angles) ** 3
