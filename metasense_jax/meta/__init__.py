"""Meta-learning as pure functions: inner loops, task generators and closed-form heads."""

from metasense_jax.core.lazy import lazily

_HOMES = {
    "maml": ("adapt", "adapt_with_aux", "meta_loss"),
    "implicit": ("implicit_adapt",),
    "interpolation": ("reptile_loss", "reptile_step"),
    "multi_step": ("multi_step_loss",),
    "parallel": ("mean_loss", "mean_over_tasks", "task_mesh"),
    "tasks": (
        "Batch",
        "Shots",
        "Table",
        "Task",
        "ignore_conditions",
        "make_table",
        "multi_condition",
        "per_condition",
        "quantile_strata",
        "rarest_label",
        "sample_examples",
        "sample_tasks",
        "table_of_examples",
    ),
    "prototypes": ("prototype_head",),
    "laplacian": ("laplacian_logits",),
    "warping": ("span_of_change", "stretch", "warping_distance", "warping_path"),
    "kernel": ("distances", "ridge_weights", "similarity"),
}

__all__, __getattr__, __dir__ = lazily(__name__, _HOMES)
