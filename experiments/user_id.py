"""Scores DeepSense at telling people apart by how they move (Yao et al. 2017, section 5.3.3).

    python -m experiments.user_id --preset standard --dataset hapt --out results/user_id

`docs/deepsense.md` has the run time and scores. A deployment meets new recordings, so it would
see the split by recording. The preset `paper` uses every activity, and the others walking alone.
"""

from absl import flags

from experiments.lib.choosing import chosen
from experiments.lib.deepsense_trials import augmentation, five_seconds, networks
from experiments.lib.identity import BY_GAIT, SPLITS, compare_on_identity, walks
from experiments.lib.launch import Setup, dataset_flag, launch, methods_flag
from experiments.lib.plain_training import augment_flag
from metasense_jax.evaluation.variant import Variant


def variants(setup: Setup, people: int, augment: bool | None = None) -> list[Variant]:
    # Many people make a large batch already, and a device's tilt is part of who they are.
    batch = {"support_shots": 0, "query_shots": 1 + 16 // people}
    less = augmentation(setup, augment)
    own: dict = {**batch, "rotation_degrees": 10, "warp_spread": 0.05, **less}
    full, *smaller = (v.changed(**own) for v in networks(setup, 600, augment))
    walker = {"steps": setup.pick(30, 400, 4000), **batch, **less}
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


def experiment(
    setup: Setup,
    dataset: str,
    methods: list[str],
    split: str | None,
    activities: str | None,
    augment: bool | None,
) -> None:
    activities = activities or setup.pick("walking", "walking", "all")
    splits = [split] if split else list(SPLITS[: setup.pick(None, None, 1)])
    windows = five_seconds(setup, dataset)
    windows = walks(windows) if activities == "walking" else windows
    wanted = chosen(variants(setup, len(windows.people), augment), methods)
    compare_on_identity(setup, dataset, windows, wanted, splits)
    setup.report.config.update(
        data=dataset, activities=activities, augment=augment, windows=len(windows)
    )
    setup.report.notes.append(
        "Rows without a suffix are of the random 10-fold split at 5 s. A deployment would see "
        "by_recording. gait_id and id_net are rebuilt from a description."
    )


if __name__ == "__main__":
    SPLIT = flags.DEFINE_enum("split", None, SPLITS, "Default: both, or under `paper` at random.")
    KEPT = flags.DEFINE_enum("activities", None, ["walking", "all"], "Default: by the preset.")
    FLAGS = dataset_flag("hapt"), methods_flag(), SPLIT, KEPT, augment_flag()
    launch("user_id", "DeepSense: identity", experiment, *FLAGS)
