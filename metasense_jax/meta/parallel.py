"""Averaging over independent tasks, in chunks and across devices."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import jaxpr_as_fun
from jax.sharding import AbstractMesh, Mesh, PartitionSpec
from jaxtyping import Array

AXIS = "tasks"
# Bytes of weights and data in a chunk. Above this, a CPU is faster one task at a time.
_CHUNK_BYTES = 1 << 16


def task_mesh() -> Mesh:
    """Returns a mesh with all devices on one axis.

    Under `jax.set_mesh(task_mesh())`, `meta_loss` spreads its tasks over them.

    A CPU is one device, whose cores share small operations badly. To give each core tasks of its
    own, set `jax_num_cpu_devices` before JAX's first computation.

    >>> task_mesh().axis_names
    ('tasks',)
    """
    return Mesh(np.array(jax.devices()), (AXIS,))


def mean_over_tasks(
    function: Callable[[Any, Any], Any],
    shared: Any,
    tasks: Any,
    chunk: int | None = None,
    mesh: Mesh | AbstractMesh | None = None,
) -> Any:
    """Returns the mean of `function(shared, task)` over the leading axis of `tasks`.

    Args:
        chunk: how many tasks a device takes at once, by `vmap`. The default is all of them on
            an accelerator, and on a CPU as many as stay in its cache.
        mesh: devices to share the tasks out to, as from `task_mesh`.

    >>> float(mean_over_tasks(lambda scale, task: scale * task, 2.0, jnp.arange(4.0)))
    3.0
    """
    return _sum_over_devices(functools.partial(_sum, function, chunk), shared, tasks, mesh)


def mean_loss(
    loss: Callable[[Any, Any], Any],
    shared: Any,
    tasks: Any,
    chunk: int | None = None,
    mesh: Mesh | AbstractMesh | None = None,
) -> Any:
    """Returns the mean of `loss(shared, task)`, whose gradient is taken a chunk of tasks at a time.

    grad mean_t loss(shared, task_t) = mean_t grad loss(shared, task_t)

    `jax.grad` of a plain loop would go forward through every task, and keep all their activations,
    before it went back through the first. `meta_loss` and all of the library's training take their
    gradient through this function.

    Args:
        loss: returns one number, or `(number, aux)`. `aux` is averaged too, and has no gradient.
        chunk, mesh: as for `mean_over_tasks`. The default mesh is that of `jax.set_mesh`, if that
            is a `task_mesh`.

    >>> float(jax.grad(mean_loss, argnums=1)(lambda w, x: w * x, 1.0, jnp.arange(4.0)))
    1.5
    """
    ambient = jax.sharding.get_abstract_mesh()
    if mesh is None and ambient.axis_names == (AXIS,) and not ambient.manual_axes:
        mesh = ambient
    return _sum_over_devices(functools.partial(_sum_of_losses, loss, chunk), shared, tasks, mesh)


def _sum_over_devices(
    total: Callable[[Any, Any, Array], Any],
    shared: Any,
    tasks: Any,
    mesh: Mesh | AbstractMesh | None,
) -> Any:
    """Returns the sum over devices of `total(shared, that device's tasks, their weights)`."""
    count = len(jax.tree.leaves(tasks)[0])
    rows = np.arange(count + -count % (mesh.size if mesh else 1))
    weights = jnp.where(rows < count, 1 / count, 0.0)
    if mesh is None:
        return total(shared, tasks, weights)
    if len(rows) > count:  # Fill the last device up with repeats that weigh nothing.
        tasks = jax.tree.map(lambda leaf: leaf[rows % count], tasks)
    whole, split = PartitionSpec(), PartitionSpec(AXIS)

    @jax.shard_map(mesh=mesh, in_specs=(whole, split, split), out_specs=whole, check_vma=False)
    def on_each(shared: Any, tasks: Any, weights: Array) -> Any:
        return jax.lax.psum(total(shared, tasks, weights), AXIS)

    return on_each(shared, tasks, weights)


def _sum(
    function: Callable[[Any, Any], Any], chunk: int | None, shared: Any, tasks: Any, weights: Array
) -> Any:
    chunk = chunk or _chunk_size(_bytes(shared) + _bytes(tasks) // len(weights), len(weights))
    of_task = functools.partial(function, shared)
    results = jax.lax.map(of_task, tasks, batch_size=chunk if chunk > 1 else None)
    return jax.tree.map(lambda each: jnp.tensordot(weights, each, 1, precision="highest"), results)


def _sum_of_losses(
    loss: Callable[[Any, Any], Any], chunk: int | None, shared: Any, tasks: Any, weights: Array
) -> Any:
    example = jax.tree.map(lambda leaf: leaf[0], tasks)
    # The trace's constants are `shared`, and all that `loss` closes over.
    traced, shapes = jax.make_jaxpr(functools.partial(loss, shared), return_shape=True)(example)

    def of_task(shared: list[Array], task: list[Array]) -> tuple[Array, list[Array]]:
        value, *aux = jaxpr_as_fun(_with_constants(traced, shared))(*task)
        return value, jax.lax.stop_gradient(aux)

    plain = functools.partial(_sum, of_task, chunk)

    def derivative(primals: Any, tangents: Any) -> tuple[Any, Any]:
        moving = [
            [i for i, t in enumerate(ts) if type(t) is not SymbolicZero] for ts in tangents[:2]
        ]
        points, changes = (
            [{i: own[i] for i in places} for own, places in zip(both[:2], moving, strict=True)]
            for both in (primals, tangents)
        )

        def at(values: list[Array], moved: dict[int, Array]) -> list[Array]:
            return [moved.get(i, value) for i, value in enumerate(values)]

        if moving[1]:  # The tasks themselves are differentiated, and have no gradient in common.
            return jax.jvp(
                lambda a, b: plain(at(primals[0], a), at(primals[1], b), primals[2]),
                points,
                changes,
            )

        def with_gradient(shared: list[Array], task: list[Array]) -> Any:
            point = {i: shared[i] for i in moving[0]}
            return jax.value_and_grad(lambda x: of_task(at(shared, x), task), has_aux=True)(point)

        summed = _without_partial_evaluation(functools.partial(_sum, with_gradient, chunk))
        (value, aux), gradient = summed(*primals)
        terms = ((gradient[i] * changes[0][i]).sum().astype(value.dtype) for i in gradient)
        return (value, aux), (sum(terms, jnp.zeros_like(value)), list(map(jnp.zeros_like, aux)))

    total = jax.custom_jvp(lambda *arguments: plain(*arguments))
    total.defjvp(derivative, symbolic_zeros=True)
    value, aux = total(list(traced.consts), jax.tree.leaves(tasks), weights)
    return jax.tree.unflatten(jax.tree.structure(shapes), [value, *aux])


def _with_constants(traced: Any, constants: list[Array]) -> Any:
    """Returns the traced program with other values for its constants."""
    if hasattr(traced, "with_consts"):  # Newer JAX, which marks the older form for removal.
        return traced.with_consts(constants)
    return traced.replace(consts=constants)


def _without_partial_evaluation(function: Callable[..., Any]) -> Callable[..., Any]:
    """Returns `function`, wrapped so that `jax.grad` does not partially evaluate it.

    Partial evaluation separates the parts that depend on a tangent. In a loop that has no tangents
    it finds nothing, and yet takes a third of the tracing time.
    """
    whole = jax.custom_jvp(lambda *arguments: function(*arguments))
    whole.defjvp(functools.partial(jax.jvp, function))
    return whole


def _chunk_size(task_bytes: int, tasks: int) -> int:
    """Returns a chunk size that divides `tasks`, since a remainder would be compiled separately."""
    most = _CHUNK_BYTES // max(task_bytes, 1) if jax.default_backend() == "cpu" else tasks
    return max(n for n in range(1, max(min(most, tasks), 1) + 1) if tasks % n == 0)


def _bytes(tree: Any) -> int:
    return 4 * sum(np.size(leaf) for leaf in jax.tree.leaves(tree))
