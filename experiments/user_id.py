"""Scores DeepSense at telling people apart by how they walk (Yao et al. 2017, section 5.3.3).

    python -m experiments.user_id --preset standard --dataset hapt --out results/user_id

`docs/deepsense.md` has the run time and scores. A deployment meets new recordings, so it would
see the split by recording.
"""

from absl import flags

from experiments.lib.choosing import chosen
from experiments.lib.deepsense_trials import five_seconds, networks
from experiments.lib.identity import BY_GAIT, SPLITS, compare_on_identity, walks
from experiments.lib.launch import Setup, dataset_flag, launch, methods_flag
from metasense_jax.evaluation.variant import Variant


def variants(setup: Setup, people: int) -> list[Variant]:
    # Many people make a large batch already, and a device's tilt is part of who they are.
    batch = {"support_shots": 0, "query_shots": 1 + 16 // people}
    own = {**batch, "rotation_degrees": 10, "warp_spread": 0.05}
    full, *smaller = (v.changed(**own) for v in networks(setup, 600))
    walker = {"steps": setup.pick(30, 400, 4000), **batch}
    return [
        full,
        Variant("forest", "random_forest"),
        Variant("walker_lda", "walker_lda"),
        Variant("deepsense_walker", "deepsense_walker", full.model, **walker),
        Variant(BY_GAIT, "walker_lda"),
        Variant("gait_id", "gait_id"),
        Variant("id_net", "id_net", steps=setup.pick(30, 400, 5000)),
        *smaller,
    ][: setup.pick(3, None, None)]


def experiment(setup: Setup, dataset: str, methods: list[str], split: str | None) -> None:
    windows = walks(five_seconds(dataset, setup.data_dir))
    wanted = chosen(variants(setup, len(windows.people)), methods)
    compare_on_identity(setup, dataset, windows, wanted, [split] if split else list(SPLITS))
    setup.report.config.update(data=dataset, windows=len(windows))
    setup.report.notes.append(
        "Rows without a suffix are of the random 10-fold split at 5 s. A deployment would see "
        "by_recording. gait_id and id_net are rebuilt from a description."
    )


if __name__ == "__main__":
    SPLIT = flags.DEFINE_enum("split", None, SPLITS, "How windows are split. Default: both ways.")
    FLAGS = dataset_flag("hapt"), methods_flag(), SPLIT
    launch("user_id", "DeepSense: identity", experiment, *FLAGS)
