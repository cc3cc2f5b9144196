"""What each part of MetaSense adds (Gong et al. 2019, figures 7 to 11).

    python -m experiments.meta_ablation --preset standard --out results/meta_ablation

`docs/metasense.md` has the run time and scores. `standard` trains the main table's network for half
of its steps on two folds. Depth is varied in that network, and in the paper's at an eighth of
their widths.
"""

from collections.abc import Sequence
from typing import Any

from absl import flags

from experiments.few_shot import UNVARIED
from experiments.lib.bars import bars
from experiments.lib.choosing import chosen, methods_flag
from experiments.lib.curves import curves
from experiments.lib.launch import Figures, Settings, launch
from metasense_jax.core.results import Results, Row
from metasense_jax.core.windows import Layout
from metasense_jax.datasets.sources import folds_of, load_windows
from metasense_jax.evaluation.protocol import Protocol, Variant
from metasense_jax.evaluation.study import Study

STEPS = (1, 3, 10, 30, 100)
TASKS = {
    "random": ("random",),
    "per_condition": ("per_condition",),
    "per_and_multi_condition": ("per_condition", "multi_condition"),
}


def variants(settings: Settings, layout: Layout, augment: bool = True) -> list[Variant]:
    shared: dict[str, Any] = {"steps": settings.pick(20, 200, 400)} | ({} if augment else UNVARIED)
    paper = "paper_speech" if layout.is_audio else "paper"
    model, narrow = (
        settings.pick("cnn_small", "cnn", paper),
        settings.pick("_narrow", "_narrow", ""),
    )

    def variant(name: str, method: str = "metasense", own: str = model, **more: Any) -> Variant:
        return Variant(name, method, own, shared | more, calibrated=False)

    def by_steps(name: str) -> Variant:
        retests = {
            f"{name}_{n}_steps": {"adapt_steps": n} for n in settings.pick((1, 3), STEPS, STEPS)
        }
        return variant(name, name)._replace(retests=retests)

    first = [
        by_steps("metasense"),  # Per-condition, multi-condition and homogeneous tasks.
        *(variant(f"metasense_{n}", task_kinds=k, shuffle_labels=True) for n, k in TASKS.items()),
    ]
    if settings.preset == "quick":
        return first[:2]
    networks = ["paper_speech"] if layout.is_audio else ["paper_shallow", "paper", "paper_deep"]
    return [
        *first,
        variant("metasense_first_order", first_order=True),
        variant("metasense_learned_rates", learn_rates=True),
        variant("metasense_prototype_head", prototype_head=True),
        *(variant(f"metasense_{n}_conditions")._replace(conditions=n) for n in (2, 5, 9)),
        *(variant(f"metasense_{name}", own=name) for name in ("cnn_shallow", "cnn_deep")),
        variant("metasense_paper_deep_small_rate", own=networks[-1] + narrow, inner_rate=0.01),
        variant("metasense_paper_deep_first_order", own=networks[-1] + narrow, first_order=True),
        *(variant(f"metasense_{name}", own=name + narrow) for name in networks),
        variant("metasense_ecdf_lstm", own="ecdf_lstm"),
        *map(by_steps, ("trc", "tgt", "src_tgt")),
    ]


def figures(rows: list[Row]) -> Figures:
    at_one = {(r["method"], r["metric"]): r for r in rows if r["shots"] == 1}
    accuracy = [r for (_, metric), r in at_one.items() if metric == "accuracy"]
    yield (
        "One shot. Labels are shuffled in the three variants of tasks.",
        bars([r for r in accuracy if not r["method"].endswith("_steps")]),
    )
    for title in ("Adaptation steps", "Milliseconds to adapt"):
        lines: dict[str, list[tuple[float, float]]] = {}
        for r in (r for r in accuracy if r["method"].endswith("_steps")):
            method, steps, _ = r["method"].rsplit("_", 2)
            x = int(steps) if "steps" in title else at_one[r["method"], "adapt_ms"]["value"]
            lines.setdefault(method, []).append((x, r["value"]))
        if not lines:
            return
        yield (
            f"Accuracy at one shot against {title.lower()}.",
            curves(lines, title, "Accuracy", log_x=True),
        )


def experiment(
    settings: Settings, dataset: str, names: Sequence[str] = (), augment: bool = True
) -> tuple[Results, Figures]:
    windows = load_windows(dataset, data_dir=settings.data_dir)
    splits = dict(enumerate(folds_of(dataset, windows)[: settings.pick(1, 2, None)]))
    shots = settings.pick([1], [1], [1, 2, 5, 10])
    protocol = Protocol(windows, shots, settings.pick(2, 10, 10), settings.seed)
    every = chosen(variants(settings, windows.layout, augment), names)
    records = settings.jobs.results(protocol.jobs(splits, every))
    study = Study(dataset, windows.classes, records)
    config = {"data": dataset, "folds": list(splits), "augment": augment}
    results = Results(config, study.rows(), study.notes())
    return results, figures(results.rows)


if __name__ == "__main__":
    DATASET = flags.DEFINE_string("dataset", "watch", "A data set's name, or anything for --data.")
    METHODS = methods_flag()
    AUGMENT = flags.DEFINE_bool("augment", True, "--noaugment trains on the windows as they are.")
    launch(
        "meta_ablation",
        "Ablation of MetaSense",
        lambda s: experiment(s, DATASET.value, METHODS.value, AUGMENT.value),
    )
