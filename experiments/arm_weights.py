"""Trains the learned arm tracker, whose weights come with the package.

    python -m experiments.arm_weights --out results/arm_weights

It needs `utd_mhad`, of which it reads only the odd-numbered people, and takes about five minutes
on one core. Copy `tracker.npz` to `metasense_jax/systems/arm/weights/` to ship it.
"""

import dataclasses

import numpy as np
from flax.traverse_util import flatten_dict

from experiments.lib.arm_data import filmed
from experiments.lib.arm_training import ArmLearner
from experiments.lib.grouping import grouped
from experiments.lib.launch import Setup, launch
from metasense_jax.core.files import located, staged
from metasense_jax.datasets import utd_mhad
from metasense_jax.systems.arm.angles import ANGLES
from metasense_jax.systems.arm.network import WEIGHTS


def experiment(setup: Setup) -> None:
    clips = [clip for clip in utd_mhad.clips(setup.data_dir) if clip.person % 2]
    takes = grouped((clip.person, filmed(clip)) for clip in clips)
    learner = ArmLearner(steps=40, examples=256) if setup.quick else ArmLearner()
    params, log = learner.calibrated(list(takes.values()), setup.seed, setup.jobs.run)
    with staged(located(str(setup.jobs.out)) / WEIGHTS.name) as aside:
        np.savez(aside, **flatten_dict(params, sep="/"))
    setup.report.config.update(dataclasses.asdict(learner))
    setup.report.add("training", "learned", {"mean_elbow_cm": 100 * log[-1]["elbow_m"]})
    margins = {f"{name}_margin": x for name, x in zip(ANGLES, params["margin"], strict=True)}
    setup.report.add("held_out", "learned", margins)
    setup.report.notes.append("The error is on the training set. The margins are in degrees.")


if __name__ == "__main__":
    launch("arm_weights", "ArmTroi: training the learned tracker", experiment)
