"""What a function reads, found by tracing alone, so that nothing is compiled."""

import jax
from jax.interpreters.partial_eval import dce_jaxpr


def reads(function, *arguments):
    """For each array that `function` returns: whether each of the `arguments` can change it."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    outputs, given = jax.tree.structure(shapes), jax.tree.structure(arguments)
    found, program = {}, getattr(traced, "jaxpr", traced)
    for i, (path, _) in enumerate(jax.tree.leaves_with_path(shapes)):
        used = dce_jaxpr(program, [j == i for j in range(outputs.num_leaves)])[1]
        found[jax.tree_util.keystr(path)] = [any(jax.tree.leaves(a)) for a in given.unflatten(used)]
    return found
