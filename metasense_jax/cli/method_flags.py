"""The flags of the methods, and of runs on several hosts."""

from metasense_jax.cli.flags import NAMES, NUMBER, SWITCH, TEXT, WHOLE, Section, pick

HOSTS: Section = {
    "coordinator": (TEXT, "HOST:PORT of the first process; or auto, on Slurm or a TPU slice."),
    "processes": (WHOLE, "How many processes train together."),
    "process": (WHOLE, "The number of this process, counted from 0."),
}


METHOD_OPTIONS: Section = {
    **pick("steps"),
    "learning_rate": (NUMBER, "Adam's peak learning rate."),
    "tasks": (WHOLE, "Tasks in each update."),
    "task_kinds": (NAMES, "Any of per_condition, multi_condition and random."),
    "shuffle_labels": (SWITCH, "metasense: give each task its own order of labels, as MAML does."),
    "support_shots": (WHOLE, "Support windows of each class in a task."),
    "query_shots": (WHOLE, "Query windows of each class in a task."),
    "validation_folds": (WHOLE, "Rounds of validation on held-out people, for calibration."),
    "uncertainty": (TEXT, "ensemble, mc_dropout or laplace, which tell ignorance from noise."),
    "members": (WHOLE, "How many members --uncertainty has. Default: 5 for an ensemble, or 16."),
    "strength": (NUMBER, "imaml: the pull to the initial weights. laplacian_shot: to neighbours."),
    "weight_decay": (NUMBER, "AdamW's weight decay."),
    "schedule": (TEXT, "cosine warms the learning rate up and lets it fall; constant does not."),
    "clip_norm": (NUMBER, "The largest norm of an update's gradient; 0 is no limit. Default: 1."),
    "bfloat16": (SWITCH, "Train with products in bfloat16, for an accelerator."),
    "rotation_degrees": (NUMBER, "Augmentation: the largest random rotation of the device."),
    "gain_spread": (NUMBER, "Augmentation: the standard deviation of a window's log intensity."),
    "warp_spread": (NUMBER, "Augmentation: the standard deviation of a window's log speed."),
    "smoothing": (
        NUMBER,
        "deepsense_walker: label smoothing, the share of a target spread over all classes.",
    ),
    "likelihood": (TEXT, "cruft: bernoulli, or the paper's gaussian."),
    "run_length": (WHOLE, "cruft: windows in each run of a training chunk: 1, 2, 5 or 10."),
    "learn_rates": (SWITCH, "metasense: learn an inner rate for each array of weights."),
    "prototype_head": (SWITCH, "metasense: add a head that starts at the shots' class means."),
    "pretrain_steps": (WHOLE, "sae, dbn: pre-training updates for each layer."),
    "activation": (TEXT, "sae: the encoders' activation: logsig, relu or satlin."),
    "decoder": (TEXT, "sae: the decoders' activation."),
    "sparsity": (NUMBER, "sae: how active a unit should be on average."),
    "filters": (WHOLE, "filterbank: random filters for each dilation."),
    "ridge": (NUMBER, "filterbank: the penalty on the squared weights."),
    "predicts": (TEXT, "regression: the column with the real value to learn."),
    "adaptation": (TEXT, "cruft, regression and the trackers: fine_tune, maml or none."),
    "meta_steps": (WHOLE, "With --adaptation maml: the updates of meta-training."),
    "alpha": (NUMBER, "cruft, regression: the squared error's share of the loss."),
    "arms": (NAMES, "cruft: mlp, sequence or both."),
    "inner_steps": (WHOLE, "metasense: gradient steps in a task."),
    "adapt_steps": (WHOLE, "Gradient steps when adapting to a new person."),
    "inner_rate": (NUMBER, "The learning rate of those steps."),
    "first_order": (SWITCH, "metasense: leave out the second-order terms."),
    "remat": (SWITCH, "metasense: recompute inner steps to save memory; --noremat stores them."),
    "adapt_params": (
        NAMES,
        "metasense: the layers that adapt, such as block_2,head. Default: all.",
    ),
}
