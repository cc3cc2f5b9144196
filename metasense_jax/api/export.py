"""`export_tflite`, for every kind of model."""

from metasense_jax.api.kinds import kind_of, opened
from metasense_jax.core.any_model import AnyModel
from metasense_jax.core.errors import InputError
from metasense_jax.core.files import PathLike
from metasense_jax.core.semantic_tree import Groups, SemanticTree
from metasense_jax.datasets.sources import Data
from metasense_jax.export.plan import ExportOptions, Plan
from metasense_jax.export.writing import Exported, write
from metasense_jax.readers.options import ReadOptions


def export_tflite(
    checkpoint: AnyModel | PathLike,
    out: PathLike,
    *,
    live: bool = False,
    adaptable: bool = False,
    max_shots: int | None = None,
    quantize: str | None = None,
    c_array: bool = False,
    unfamiliar: bool = False,
    false_alarms: float | None = None,
    tree: PathLike | Groups | None = None,
    data: Data | None = None,
    read: ReadOptions | None = None,
    overwrite: bool = False,
) -> Exported:
    """Writes `out` and a JSON file beside it, and returns what the check of the file measured.

    If the file disagrees with JAX, nothing is written.

    Args:
        checkpoint: a model of any kind or its folder, or "arm" for the arm tracker.
        live: write the whole live recogniser as one signature, `step`, which also counts; and a
            test vector, `NAME.test.json`. With `c_array` it has only the rings, and fits a board.
        adaptable: add the signature `adapt`, so that a person can be fitted on the device.
        max_shots: the most windows, of all classes together, that `adapt` takes. Five for each
            class by default. Adapting takes as long with fewer. A model with more shots than any
            file can take gives it those that stand for the rest. A live file takes so many beside
            the model's own, 48 by default, and has the signature `learn` too.
        quantize: `float16` or `int8`, for the stored weights.
        c_array: also write the file as a C++ header, `NAME.h`, for TFLite Micro and Arduino.
        unfamiliar: add the signature `recognise`, whose open-set score tells unknown motion
            and the wearing. An adaptable file always has it, and so has one of words or of a
            skeleton's gestures, unless it is a `c_array`. So has every file of a model with shots
            of "anything else".
        false_alarms: the share of taught windows that it flags; 0.05 by default.
        tree: a semantic tree for the file's metadata, as for `predict`.
        data: labelled windows, as for `adapt`, to check the file on. By default they are the
            model's own shots and the few source windows that it keeps.
    """
    if c_array and adaptable:
        raise InputError(
            "TFLite Micro runs one signature of a file, so it cannot adapt. Call `adapt` first, "
            "and drop `adaptable`."
        )
    if c_array and quantize:
        raise InputError("TFLite Micro cannot run weights that are stored so. Drop `quantize`.")

    def plan() -> Plan:
        model = opened(checkpoint)
        options = ExportOptions(adaptable, max_shots, unfamiliar, false_alarms, data, read)
        options = options._replace(tree=None if tree is None else SemanticTree.of(tree))
        return kind_of(model.method).export(model, options._replace(c_array=c_array, live=live))

    return write(plan, out, quantize, overwrite, c_array, live)
