"""Meta-learning as pure functions: inner loops, task generators and closed-form heads."""

from metasense_jax.core.lazy import lazily

_HOMES = {
    "maml": ("adapt", "adapt_with_aux", "meta_loss"),
    "implicit": ("implicit_adapt",),
    "interpolation": ("reptile_step",),
    "multi_step": ("multi_step_loss",),
    "parallel": ("mean_over_tasks", "task_mesh"),
    "tasks": (
        "Shots",
        "Table",
        "Task",
        "ignore_conditions",
        "make_table",
        "multi_condition",
        "per_condition",
        "sample_tasks",
    ),
    "prototypes": ("prototype_head",),
    "warping": ("span_of_change", "stretch", "warping_distance"),
    "kernel": ("distances", "ridge_weights", "similarity"),
}

__all__, __getattr__, __dir__ = lazily(__name__, _HOMES)
