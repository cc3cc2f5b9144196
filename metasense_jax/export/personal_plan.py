"""What a personal `Model` exports, and the windows that the file is checked on."""

import dataclasses
from typing import Any

import numpy as np

from metasense_jax.core import orientations
from metasense_jax.core.errors import InputError, unknown
from metasense_jax.core.windows import Windows
from metasense_jax.export import signatures
from metasense_jax.export.check import Check
from metasense_jax.export.plan import ExportOptions, Plan, describe
from metasense_jax.meta.kernel import MAX_ELIMINATION
from metasense_jax.methods import noise
from metasense_jax.methods.comparisons import COMPARISONS
from metasense_jax.open_set.thresholds import check_false_alarms
from metasense_jax.personal.contents import contents_of
from metasense_jax.personal.model import Model
from metasense_jax.personal.person import operating_point, slots_of
from metasense_jax.personal.representatives import within
from metasense_jax.personal.shots import load_shots


def plan(model: Model, options: ExportOptions) -> Plan:
    """Returns the signatures, the metadata and the check of a model that fits a person."""
    slots, rate = _slots(model, options.adaptable, options.max_shots), options.false_alarms
    if slots:
        model = within(model, slots, "An adaptable file")
    # Without the score, a file would give a name to every cough and every fidget.
    is_usual = model.settings.segmenter in COMPARISONS and not options.c_array
    # Shots of "anything else" act through the score alone.
    is_needed = options.unfamiliar or is_usual or len(model.others)
    if rate is None and (is_needed or (slots and model.trained.scorer.thresholds)):
        rate = model.settings.false_alarms
    model, classes = prepared(model, options, rate), (*model.classes, *options.spare)
    check = Check(model, check_windows(model, classes, options), slots, rate)
    if slots:
        functions = signatures.adaptable(model, slots, rate, len(options.spare))
    else:
        functions = signatures.plain(model, rate)
    metadata = describe(model.method, classes, model.layout, slots)
    return Plan(functions, metadata | for_apps(model, rate, options.lists_contents), check)


def prepared(model: Model, options: ExportOptions, false_alarms: float | None) -> Model:
    """Returns the model with any tree of the options, once it is known to have this threshold."""
    if false_alarms is not None:
        check_false_alarms(false_alarms)
        model.trained.thresholds_for("an exported open-set score")
    if not options.tree:
        return model
    options.tree.check(model.classes)
    settings = dataclasses.replace(model.settings, tree=options.tree)
    return dataclasses.replace(model, trained=dataclasses.replace(model.trained, settings=settings))


def _contents(model: Model, false_alarms: float | None) -> dict[str, Any]:
    """Returns what `inspect` shows. A file without the open-set score has no threshold for it."""
    contents = contents_of(model, false_alarms)
    for key in () if false_alarms else ("false_alarms", "unfamiliar"):
        contents["thresholds"].pop(key, None)
    return contents


def for_apps(model: Model, false_alarms: float | None, lists_contents: bool) -> dict[str, Any]:
    """Returns the metadata that an app needs in order to treat windows as `predict` does."""
    trained, settings, threshold = model.trained, dataclasses.asdict(model.settings), 1.0
    if model.classes:
        slots = slots_of(model.shots, model.guesses, model.others)
        threshold = float(operating_point(trained, slots, None, None)[1].label_set)
    metadata = {"coverage": trained.coverage, "threshold": threshold, "settings": settings}
    if false_alarms:
        metadata["false_alarms"] = false_alarms
    if trained.method.has_members:
        metadata["entropy_parts"] = ["aleatoric", "epistemic"]
    if model.shots.label_dtype:
        metadata["label_dtype"] = model.shots.label_dtype
    if model.settings.segmenter == "gestures":
        metadata["spotting"] = settings["spotting"]
    if false_alarms and settings["wearing"] and orientations.can_be_turned(model.layout):
        signs = orientations.signs(model.layout.channels).astype(int).tolist()
        named = dict(zip(orientations.AXES, signs, strict=True))
        metadata["wearing"] = {"signs": named, **settings["wearing"]}
    if lists_contents and model.classes:
        metadata["contents"] = _contents(model, false_alarms)
    return metadata


def check_exportable(model: Model, adaptable: bool, max_shots: int | None) -> None:
    if model.trained.method.transductive:
        raise InputError(
            f"The method {model.method!r} is transductive, and an exported file answers one window "
            "at a time. Train another `method`."
        )
    if not model.trained.method.exportable:
        raise InputError(
            f"The baseline {model.method!r} cannot be exported. Train another `method`."
        )
    if not adaptable and max_shots is not None:
        raise InputError("`max_shots` goes with `adaptable`.")
    if adaptable and not model.trained.method.uses_shots:
        raise InputError(f"The method {model.method!r} does not use shots. Drop `adaptable`.")


def _slots(model: Model, adaptable: bool, max_shots: int | None) -> int:
    """Returns how many shots the file takes; 0 for a plain file."""
    check_exportable(model, adaptable, max_shots)
    if not adaptable:
        return 0
    own = len(model.shots) + len(model.others) + len(model.guesses)
    most = most_slots(model)
    # Shots that no file could hold are thinned, down to one for each class.
    least = max(1, own) if own <= most else min(len(model.classes) + 1, most)
    slots = min(max(1, own, 5 * len(model.classes)), most) if max_shots is None else max_shots
    if own > most and not least <= slots <= most:
        raise InputError(f"`max_shots` must be from {least} to {most}, not {slots}.")
    if not least <= slots <= most:
        raise InputError(
            f"`max_shots` must be from {least} to {most}, since the model has "
            f"{own} shots of its own. Or export the model from before its adaptation."
        )
    return slots


def most_slots(model: Model) -> int:
    """Returns the most shots that an adaptable file of this model can take."""
    return MAX_ELIMINATION // noise.slots_per_shot(model.trained.variables)


def check_windows(model: Model, classes: tuple[str, ...], options: ExportOptions) -> Windows:
    if options.data is None:
        shots = model.shots[:: 1 + len(model.shots) // 129]
        own = Windows.concatenate([model.trained.examples, shots]).with_classes(classes)
        return dataclasses.replace(own, start_s=np.arange(len(own)) * model.layout.seconds)
    windows = load_shots(model, options.data, options.read)[0]
    if strange := [name for name in windows.classes if name not in classes]:
        raise unknown("label in `data`:", strange[0], classes)
    return windows.with_classes(classes)
