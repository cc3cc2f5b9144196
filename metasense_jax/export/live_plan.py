"""What a personal `Model` exports as a live file."""

import dataclasses
import math
from typing import Any, NamedTuple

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
from metasense_jax.export.plan import ExportOptions, Plan, Signature, describe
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

# An adaptable file's state is large, and is copied at each step, so it takes fewer and longer ones.
_STEP_S, _ADAPTABLE_STEP_S = 0.2, 0.32
_NEW_RINGS, _NEW_SHOTS = 16, 48
_OF_WINDOW_FILES = "wearing", "entropy_parts"  # These keys describe what a step does not give.
_ALWAYS_LEFT_OUT = "the rule for time unworn"
_LEFT_OFF_A_BOARD = (
    "the labels of windows, and so the classes that are timed",
    "the search for the wearing",
)


class _Form(NamedTuple):
    """What differs between a plain live file, an adaptable one and a board's."""

    signatures: dict[str, Signature]
    metadata: dict[str, Any]
    built: bytes | None = None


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
    if options.adaptable:
        model, form = _adaptable(model, step, rate, options.max_shots)
    elif options.c_array:
        form = _for_a_board(model, step)
    else:
        form = _Form({"step": stepping(step, knowledge_of(model, step.rule, rate))}, {})
    of_model = personal_plan.for_apps(model, rate, options.lists_contents)
    metadata = describe(model.method, classes, step.layout) | _of_step(model, step, options)
    metadata |= {key: own for key, own in of_model.items() if key not in _OF_WINDOW_FILES}
    metadata |= {"state_size": form.signatures["step"].inputs["state"].size} | form.metadata
    check = LiveCheck(
        form.signatures, metadata, *trial_stream(model, step.layout, classes, options)
    )
    return Plan(form.signatures, metadata, check, True, TOLERANCE, form.built, check.vector)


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
    """Returns the model's step. A board's is one tick, at 25 Hz or a multiple of that."""
    layout, settings = model.layout, _counting(model)
    if options.c_array and layout.rate_hz % RATE_HZ:
        layout = Layout(layout.channels, max(round(layout.seconds * RATE_HZ), 2), RATE_HZ)
    seconds = min(_ADAPTABLE_STEP_S if options.adaptable else _STEP_S, layout.seconds / 2)
    seconds = 1 / RATE_HZ if options.c_array else seconds
    samples, classes = math.floor(seconds * layout.rate_hz + 1e-6), len(model.classes)
    can_turn = orientations.takes_any_angle(layout) and layout.seconds >= 2 / RATE_HZ
    classes += len(options.spare)
    search, rule = model.settings.wearing, None
    if search and search.by_default and can_turn and not options.c_array:
        rule = search.any_angle or RotationSearch()
    tallying = Tallying(settings.sets, settings.form, classes)
    return LiveStep(model.trained, layout, classes, max(samples, 1), tallying, rule)


def _for_a_board(model: Model, step: LiveStep) -> _Form:
    assert model.exercises
    board = program(step, rings := rings_of(model.exercises, model.classes))
    sizes = {"state_size": board.past.size, "arena_bytes": arena.arena_bytes(board)}
    return _Form({"step": stepping(step, Knowledge(None, rings, ()))}, sizes, arena.as_file(board))


def _adaptable(
    model: Model, step: LiveStep, false_alarms: float | None, max_shots: int | None
) -> tuple[Model, _Form]:
    """Returns the model with no more shots than leave room for the new ones, and its file."""
    most = personal_plan.most_slots(model)
    least = len(model.classes) + 1  # Long takes are thinned, down to one shot for each class.
    shots = min(_NEW_SHOTS, most - least) if max_shots is None else max_shots
    if not WINDOWS <= shots <= most - least:
        raise InputError(f"`max_shots` must be from {WINDOWS} to {most - least}, not {shots}.")
    model = within(model, most - shots, "Beside new shots, an adaptable live file")
    fits_rings = can_learn_rings(model) and not model.settings.are_gestures
    fits_rings &= len(placements(model.layout.channels)) == 1
    rings = min(_NEW_RINGS, shots // WINDOWS) * fits_rings
    own = Teachable(model, step, false_alarms, shots, rings, _counting(model))
    sizes = {n: getattr(own, n) for n in ("max_shots", "max_rings", "take_samples", "ring_size")}
    return model, _Form(own.signatures(), sizes | {"adaptable": True})


def _counting(model: Model) -> Counting:
    return model.exercises.settings if model.exercises else Counting()


def _of_step(model: Model, step: LiveStep, options: ExportOptions) -> dict[str, Any]:
    """Returns the metadata that only a live file has."""
    exercises, are_gestures = model.exercises, model.settings.are_gestures
    counted = exercises.counted if exercises else {}
    left_out = list(_LEFT_OFF_A_BOARD[: 2 - are_gestures] * options.c_array)
    if not (counted or are_gestures or options.adaptable):
        left_out += ["counting, for which the model has no rings"]
    if not model.trained.scorer.thresholds:
        left_out += ["unknown motion, for which a model of release 0.1.0 has no thresholds"]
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
        "inside": _counting(model).inside,
        "bouts_are_sets": bool(counted) and (options.c_array or model.method == ACTIVITIES),
        "turned_sensors": len(placements(model.layout.channels)) if step.rule else 0,
        "left_out": left_out,
    }
