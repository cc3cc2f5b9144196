"""What a personal `Model` exports as a live file."""

import dataclasses
import math
from typing import Any

from metasense_jax.core import orientations
from metasense_jax.core.channels import placements
from metasense_jax.core.errors import InputError
from metasense_jax.core.ring_settings import FORMS, RATE_HZ, Counting
from metasense_jax.core.settings import RotationSearch
from metasense_jax.core.windows import Layout
from metasense_jax.export import personal_plan
from metasense_jax.export.board import arena
from metasense_jax.export.board.board_step import program
from metasense_jax.export.live_check import TOLERANCE, LiveCheck, trial_stream
from metasense_jax.export.live_signatures import Teachable, stepping
from metasense_jax.export.plan import ExportOptions, Plan, describe
from metasense_jax.export.runner import LIVE_FORMAT_VERSION
from metasense_jax.live.answering import WEARINGS
from metasense_jax.live.knowledge import Knowledge, knowledge_of, rings_of
from metasense_jax.live.lessons import WINDOWS
from metasense_jax.live.tallying import Tallying
from metasense_jax.live.whole_step import EVENT_FIELDS, LiveStep
from metasense_jax.personal.model import Model
from metasense_jax.personal.motion_kind import ACTIVITIES, GESTURES
from metasense_jax.personal.representatives import within
from metasense_jax.personal.ring_teaching import can_learn_rings

_STEP_S = 0.2
_NEW_RINGS, _NEW_SHOTS = 24, 48
_ALWAYS_LEFT_OUT = "the rule for time unworn"
_LEFT_OFF_A_BOARD = (
    "the labels of windows, and so the classes that are timed",
    "the search for the wearing",
)


def plan(model: Model, options: ExportOptions) -> Plan:
    """Returns the signatures, the metadata and the check of a model's live step."""
    _check(model, options)
    rate = options.false_alarms
    if rate is None and model.trained.scorer.thresholds:
        rate = model.settings.false_alarms
    model = personal_plan.prepared(model, options, rate)
    if options.c_array and model.exercises and model.settings.are_gestures:
        model = dataclasses.replace(model, exercises=model.exercises.as_gestures)
    classes, step = (*model.classes, *options.spare), step_of(model, options)
    sizes: dict[str, Any] = {}
    built = None
    if options.adaptable:
        adapting = _adapting(model, step, rate, options.max_shots)
        model, functions = adapting.model, adapting.signatures()
        sizes = {n: getattr(adapting, n) for n in ("take_samples", "max_rings", "ring_size")}
        sizes["max_shots"] = adapting.max_shots
    elif options.c_array:
        assert model.exercises
        rings = rings_of(model.exercises, classes)
        functions, board = (
            {"step": stepping(step, Knowledge(None, rings, ()))},
            program(step, rings),
        )
        built, sizes = arena.as_file(board), {"arena_bytes": arena.arena_bytes(board)}
        sizes["state_size"] = board.past.size
    else:
        functions = {"step": stepping(step, knowledge_of(model, step.rule, rate))}
    metadata = describe(model.method, classes, step.layout)
    metadata |= personal_plan.for_apps(model, rate, options.lists_contents)
    metadata = {
        key: own for key, own in metadata.items() if key not in ("wearing", "entropy_parts")
    }
    metadata |= _of_step(model, step, options) | sizes | {"adaptable": options.adaptable}
    metadata.setdefault("state_size", functions["step"].inputs["state"].shape[0])
    check = LiveCheck(functions, metadata, *trial_stream(model, step.layout, classes, options))
    return Plan(functions, metadata, check, True, TOLERANCE, built, check.vector)


def _check(model: Model, options: ExportOptions) -> None:
    personal_plan.check_exportable(model, options.adaptable, options.max_shots)
    if model.settings.segmenter not in ("windows", "gestures") or model.layout.is_audio:
        raise InputError(
            "`live` is for activities and gestures, and this is a model of sound or of skeletons. "
            "Leave it out. `Stream` runs the plain file live."
        )
    if options.c_array and not model.repetitions:
        raise InputError(
            "On a board the live step has only the rings, and this model counts nothing. Teach it "
            "from a whole set of each exercise, or drop `live`."
        )
    if options.c_array and len(placements(model.layout.channels)) > 1:
        raise InputError("A board's live file reads one sensor, and this model has several.")
    if not options.adaptable:
        model.limits()  # It raises if the model still needs shots.


def step_of(model: Model, options: ExportOptions) -> LiveStep:
    """Returns a step of about 0.2 s. A board's is one tick, at 25 Hz or a multiple of that."""
    layout, settings = model.layout, model.exercises.settings if model.exercises else Counting()
    if options.c_array and layout.rate_hz % RATE_HZ:
        layout = Layout(layout.channels, max(round(layout.seconds * RATE_HZ), 2), RATE_HZ)
    seconds = 1 / RATE_HZ if options.c_array else min(_STEP_S, layout.seconds / 2)
    samples, classes = math.floor(seconds * layout.rate_hz + 1e-6), len(model.classes)
    can_turn = orientations.takes_any_angle(layout) and layout.seconds >= 2 / RATE_HZ
    classes += len(options.spare)
    search, rule = model.settings.wearing, None
    if search and search.by_default and can_turn and not options.c_array:
        rule = search.any_angle or RotationSearch()
    tallying = Tallying(settings.sets, settings.form, classes)
    return LiveStep(model.trained, layout, classes, max(samples, 1), tallying, rule)


def _adapting(model: Model, step: LiveStep, rate: float | None, max_shots: int | None) -> Teachable:
    most = personal_plan.most_slots(model)
    least = len(model.classes) + 1  # Long takes are thinned, down to one shot for each class.
    shots = min(_NEW_SHOTS, most - least) if max_shots is None else max_shots
    if not WINDOWS <= shots <= most - least:
        raise InputError(f"`max_shots` must be from {WINDOWS} to {most - least}, not {shots}.")
    model = within(model, most - shots, "Beside new shots, an adaptable live file")
    fits_rings = can_learn_rings(model) and not model.settings.are_gestures
    fits_rings &= len(placements(model.layout.channels)) == 1
    settings = model.exercises.settings if model.exercises else Counting()
    return Teachable(
        model, step, rate, shots, min(_NEW_RINGS, shots // WINDOWS) * fits_rings, settings
    )


def _of_step(model: Model, step: LiveStep, options: ExportOptions) -> dict[str, Any]:
    """Returns the metadata that only a live file has."""
    exercises, are_gestures = model.exercises, model.settings.are_gestures
    counted = exercises.counted if exercises else {}
    left_out = list(_LEFT_OFF_A_BOARD[: 2 - are_gestures] * options.c_array)
    left_out += [_ALWAYS_LEFT_OUT] * bool(model.settings.unworn)
    left_out += ["gestures without a rest between them"] * (are_gestures and not options.c_array)
    return {
        "format_version": LIVE_FORMAT_VERSION,
        "live": True,
        "kind": GESTURES if are_gestures else ACTIVITIES,
        "step_samples": step.samples,
        "end_steps": step.end_steps(has_windows=not options.c_array),
        "fields": EVENT_FIELDS,
        "forms": FORMS,
        "form_limits": dataclasses.asdict(step.tallying.form),
        "wearings": WEARINGS,
        "counted": counted,
        "timed": [name for name in model.shots.present_classes if name not in counted],
        "ring_labels": [own.label for own in exercises.examples] if exercises else [],
        "inside": exercises.settings.inside if exercises else Counting().inside,
        "bouts_are_sets": bool(counted) and (options.c_array or model.method == ACTIVITIES),
        "turned_sensors": len(placements(model.layout.channels)) if step.rule else 0,
        "left_out": left_out,
    }
