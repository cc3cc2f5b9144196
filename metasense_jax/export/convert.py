"""JAX functions to a TFLite flatbuffer, through jax2tf."""

import tempfile
from collections.abc import Mapping
from typing import Any

from metasense_jax.core.errors import InputError, listing, require
from metasense_jax.export import flatbuffer
from metasense_jax.export.plan import Signature
from metasense_jax.export.quiet import silenced

_ADVICE = "docs/export.md lists the forms that convert."


def convert(signatures: Mapping[str, Signature]) -> bytes:
    """Returns a TFLite file of built-in operators only, which may still give wrong answers."""
    with silenced(), tempfile.TemporaryDirectory() as folder:
        tf = require("tensorflow", "tflite")
        functions = {name: _concrete(tf, signature) for name, signature in signatures.items()}
        options = tf.saved_model.SaveOptions(experimental_custom_gradients=False)
        tf.saved_model.save(tf.Module(), folder, signatures=functions, options=options)
        converter = tf.lite.TFLiteConverter.from_saved_model(folder, signature_keys=list(functions))
        converter.target_spec.supported_ops = [tf.lite.OpsSet.TFLITE_BUILTINS]
        try:
            content = converter.convert()
        except Exception as error:  # The converter's own error class is not public.
            cause = next((line for line in str(error).splitlines() if "error" in line), str(error))
            raise InputError(
                f"The model does not convert to TFLite: {cause[-300:]} {_ADVICE}"
            ) from error
    if foreign := sorted(
        op for op in flatbuffer.operators(content) if op.startswith(("STABLEHLO", "CUSTOM"))
    ):
        raise InputError(
            f"The model needs operators that TFLite lacks: {listing(foreign)}. {_ADVICE}"
        )
    return content


def _concrete(tf: Any, signature: Signature) -> Any:
    from jax.experimental import jax2tf

    converted = jax2tf.convert(
        signature.function, with_gradient=False, native_serialization_platforms=["cpu"]
    )
    specs = {name: tf.TensorSpec(x.shape, x.dtype, name) for name, x in signature.inputs.items()}
    return tf.function(converted, autograph=False).get_concrete_function(**specs)
