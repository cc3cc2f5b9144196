"""DeepSense tells people apart by how they walk (Yao et al. 2017, section 5.3.3).

    python -m experiments.user_id --preset standard --dataset hapt --out results/user_id

`docs/deepsense.md` has the run time and scores. A deployment meets new recordings, so it would
see the split by recording.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np
from absl import flags

from experiments.deepsense_har import five_seconds, networks
from experiments.lib.choosing import chosen, methods_flag
from experiments.lib.classifiers import Comparison, confusions_of, rows_of
from experiments.lib.curves import curves
from experiments.lib.launch import Figures, Settings, launch
from metasense_jax.core.errors import InputError
from metasense_jax.core.results import Results
from metasense_jax.core.splits import Split
from metasense_jax.core.windows import Windows, rank
from metasense_jax.evaluation.jobs import Job
from metasense_jax.evaluation.protocol import Variant
from metasense_jax.models.deepsense import VARIANTS
from metasense_jax.reports.confusion import confusion

SHORTER_S = (1.25, 2.5, 3.75)
BY_GAIT = "walker_lda_by_gait"  # It alone is told which training windows are of stairs.


def by_recording(windows: Windows) -> list[Split]:
    """Each person's recordings go to two sides in turn."""
    side = np.zeros(len(windows), bool)
    for person in windows.people:
        own = windows.users == person
        side[own] = rank(windows.recordings[own])[1] % 2
    if set(windows.users[side]) != set(windows.people):
        raise InputError("A split by recording needs two recordings of each person.")
    return [Split(side, ~side), Split(~side, side)]


def variants(settings: Settings, people: int) -> list[Variant]:
    # Many people make a large batch already, and a device's tilt is part of who they are.
    batch = {"support_shots": 0, "query_shots": 1 + 16 // people}
    own = {**batch, "rotation_degrees": 10, "warp_spread": 0.05}
    first, *others = (v._replace(options={**v.options, **own}) for v in networks(settings, 600))
    walker = {"steps": settings.pick(30, 400, 4000), **batch}
    found = [
        first,
        Variant("forest", "random_forest"),
        Variant("walker_lda", "walker_lda"),
        Variant("deepsense_walker", "deepsense_walker", first.model, walker),
        Variant(BY_GAIT, "walker_lda"),
        Variant("gait_id", "gait_id"),
        Variant("id_net", "id_net", options={"steps": settings.pick(30, 400, 5000)}),
    ]
    return found[: settings.pick(3, None, None)] + others


def experiment(
    settings: Settings, dataset: str, names: Sequence[str] = (), only: str | None = None
) -> tuple[Results, Figures]:
    windows = five_seconds(dataset, settings.data_dir)
    walks = [
        i
        for i, name in enumerate(windows.classes)
        if any(w in name for w in ("walk", "stairs", "treadmill"))
    ]
    windows = windows[np.isin(windows.labels, walks)] if walks else windows
    people, labels = rank(windows.users)
    gaits = np.char.add(windows.devices, np.array(windows.classes)[windows.labels])
    windows = dataclasses.replace(windows, labels=labels, classes=people)
    fold = np.random.default_rng(settings.seed).permutation(len(windows)) % 10
    splits = {"random": [Split(fold != f, fold == f) for f in range(10)]}
    splits |= {} if only == "random" else {"by_recording": by_recording(windows)}
    lengths = [round(s * windows.layout.rate_hz) for s in SHORTER_S]

    def jobs_of(variant: Variant, split: str) -> list[Job]:
        """In `standard`, the paper's three smaller networks get one fold by recording."""
        is_smaller = variant.name.removeprefix("deepsense_") in VARIANTS
        count = settings.pick(1, int(split != "random") if is_smaller else None, None)
        own = dataclasses.replace(windows, devices=gaits) if variant.name == BY_GAIT else windows
        return Comparison(own, lengths).jobs(
            f"{dataset}, {split}", splits[split][:count], [variant], [settings.seed]
        )

    every = chosen(variants(settings, len(people)), names)
    jobs = {s: [job for v in every for job in jobs_of(v, s)] for s in splits if only in (None, s)}
    records = iter(settings.jobs.results([job for own_jobs in jobs.values() for job in own_jobs]))
    rows, lines, pictures = [], {}, {}  # type: ignore[var-annotated]
    for split, own_jobs in jobs.items():
        found = [next(records) for _ in own_jobs]
        for i, seconds in enumerate([*SHORTER_S, windows.layout.seconds]):
            confusions = confusions_of(found, by_person=False, length=i)
            is_whole = i == len(SHORTER_S)
            suffix = ("" if split == "random" else f"_{split}") + (
                "" if is_whole else f"_{seconds:g}s"
            )
            own_rows = rows_of(dataset, confusions, suffix)
            rows += [r for r in own_rows if is_whole or r["metric"] == "accuracy"]
            for name, r in zip(confusions, own_rows[::3], strict=True):
                lines.setdefault(f"{name}, {split}", []).append((seconds, r["value"]))
        for name in {"deepsense", "deepsense_walker"} & set(confusions):
            pictures[f"{name}, {split}"] = confusions[name].sum(axis=0)
    note = "Rows without a suffix are of the random 10-fold split at 5 s."
    note += " A deployment would see by_recording."
    note += " gait_id and id_net are rebuilt from a description."
    figures = [
        ("Accuracy against the length observed.", curves(lines, "Seconds", "Accuracy")),
        *(
            (f"At 5 s: {name}.", confusion({name: matrix}, people))
            for name, matrix in sorted(pictures.items())
        ),
    ]
    return Results({"data": dataset, "windows": len(windows)}, rows, [note]), figures


if __name__ == "__main__":
    DATASET = flags.DEFINE_string("dataset", "hapt", "hapt, dsa, hhar, or anything for --data.")
    METHODS = methods_flag()
    SPLIT = flags.DEFINE_enum("split", None, ["random", "by_recording"], "Default: both.")
    launch(
        "user_id",
        "DeepSense: identity",
        lambda s: experiment(s, DATASET.value, METHODS.value, SPLIT.value),
    )
