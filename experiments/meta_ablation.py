"""Measures what each part of MetaSense adds (Gong et al. 2019, figures 7 to 11).

    python -m experiments.meta_ablation --preset standard --out results/meta_ablation

`docs/metasense.md` has the run time and scores. `standard` trains the main table's network for half
of its steps on two folds. Depth is varied in that network, and in the paper's networks at an eighth
of their widths.
"""

import metasense_jax as ms
from experiments.few_shot import FINE_TUNED, PAPERS, PAPERS_FINE_TUNING, papers_method, papers_rate
from experiments.lib.choosing import chosen
from experiments.lib.launch import Setup, dataset_flag, launch, methods_flag, seeds_flag
from experiments.lib.plain_training import augment_flag

TASKS = {
    "random": ("random",),
    "per_condition": ("per_condition",),
    "per_and_multi_condition": ("per_condition", "multi_condition"),
}
BY_STEPS, BY_CONDITIONS = ("metasense", *FINE_TUNED), ("metasense", "src", "src_tgt", "trc")


def variants(setup: Setup, windows: ms.Windows, augment: bool | None = None) -> list[ms.Variant]:
    steps, narrow = setup.pick(20, 200, 200), setup.pick("_narrow", "_narrow", "")
    usual = {n: papers_method(setup, n, windows, augment).changed(steps=steps) for n in PAPERS}
    stem = "paper_speech" if windows.layout.is_audio else "paper"
    networks = {name: name + narrow for name in (f"{stem}_shallow", stem, f"{stem}_deep")}

    def variant(method: str, change: str, **options: object) -> ms.Variant:
        return usual[method].changed(f"{method}_{change}", **options)

    def with_tasks(name: str, kinds: tuple[str, ...]) -> ms.Variant:
        each = usual["metasense"].options.get("tasks", 0) // 2  # The paper's C of each kind.
        tasks = {"tasks": each * len(kinds)} if each else {}
        return variant("metasense", name, task_kinds=kinds, shuffle_labels=True, **tasks)

    def on_fewer(method: str, count: int) -> ms.Variant:
        tasks = {"tasks": 2 * count} if setup.preset == "paper" else {}
        return variant(method, f"{count}_conditions", source_conditions=count, **tasks)

    def on_papers(method: str, name: str) -> ms.Variant:
        own = PAPERS_FINE_TUNING if method in FINE_TUNED else {}  # The usual rate is too high here.
        return variant(method, name, model=networks[name], **own)

    counts, deep = setup.pick((1, 3), *[(1, 3, 10, 30, 100)] * 2), networks[f"{stem}_deep"]
    return [
        *usual.values(),
        *(with_tasks(name, kinds) for name, kinds in TASKS.items()),
        *(variant(m, f"{n}_steps", adapt_steps=n) for m in BY_STEPS for n in counts),
        *(on_fewer(m, n) for m in BY_CONDITIONS for n in (2, 5, 9)),
        *(on_papers(m, name) for name in networks for m in PAPERS),
        *(variant(m, "ecdf_lstm", model="ecdf_lstm") for m in PAPERS),
        variant("metasense", "first_order", first_order=True),
        variant("metasense", "learned_rates", learn_rates=True),
        variant("metasense", "prototype_head", prototype_head=True),
        *(variant("metasense", name, model=name) for name in ("cnn_shallow", "cnn_deep")),
        variant("metasense", "paper_deep_small_rate", model=deep, inner_rate=0.01),
        variant("metasense", "paper_deep_first_order", model=deep, first_order=True),
    ]


def experiment(
    setup: Setup, dataset: str, methods: list[str], seeds: list[int] | None, augment: bool | None
) -> ms.Results:
    every = variants(setup, ms.load_windows(dataset, data_dir=setup.data_dir), augment)
    names = methods or ["metasense", "metasense_random"] * setup.quick
    stepped = tuple(f"{name}_" for name in names if name in BY_STEPS)
    names += [v.name for v in every if v.name.startswith(stepped) and v.name.endswith("_steps")]
    return ms.evaluate(
        dataset,
        methods=chosen(every, names),
        shots=setup.pick([1], [1], [1, 2, 5, 10]),
        folds=setup.pick([0], [0, 1], None),
        leave_out=setup.pick(None, None, "condition"),
        episodes=setup.pick(2, 10, 10),
        rate_hz=papers_rate(setup, dataset),
        **setup.study(seeds),
    )


if __name__ == "__main__":
    FLAGS = dataset_flag("watch"), methods_flag(), seeds_flag(), augment_flag()
    launch("meta_ablation", "Ablation of MetaSense", experiment, *FLAGS)
