"""Spreads independent tasks over devices, and sets JAX up for that."""

import contextlib
import functools
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from metasense_jax.core.errors import InputError
from metasense_jax.meta.parallel import AXIS, task_mesh
from metasense_jax.training.continuous import Static

_CACHE_BYTES = 1 << 30
_JOIN_S = 300


def configure() -> None:
    """Turns on the compilation cache and makes CPU cores into devices, unless the user set these.

    One task per core is much quicker than all cores on each small operation of one task. The
    number of devices can be set only before JAX's first computation; later, it stays.
    """
    if jax.config.values["jax_compilation_cache_dir"] is None:
        with contextlib.suppress(ImportError, OSError, RuntimeError):  # As with no writable home.
            _open_cache(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"))
    forced = "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    if jax.config.values["jax_num_cpu_devices"] < 0 and not forced:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        with contextlib.suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", 4 if (cores or 1) >= 4 else min(cores or 1, 2))


def join(coordinator: str | None, processes: int | None, process: int | None) -> None:
    """Joins the other hosts of a run. On Slurm or a TPU slice, `auto` alone finds them.

    If they have not all joined in five minutes, this process ends with a message and status 2.
    """
    if coordinator is None and processes is None and process is None:
        return
    if coordinator != "auto" and not (coordinator and processes and process in range(processes)):
        raise InputError(
            "Give `coordinator='auto'`; or `coordinator` HOST:PORT with `processes` N and "
            "`process` from 0 to N - 1."
        )
    configure()
    address = None if coordinator == "auto" else coordinator
    # The first process listens at the given address only, not on every interface.
    listening = os.environ.get("JAX_COORDINATOR_BIND_ADDRESS") or address
    # That service would swallow SIGTERM, and wait for a question that nothing here asks.
    jax.config.update("jax_enable_preemption_service", False)
    try:
        with _giving_up(address or "the first host"):
            jax.distributed.initialize(
                address,
                processes,
                process,
                initialization_timeout=_JOIN_S + 30,
                coordinator_bind_address=listening,
            )
    except (RuntimeError, ValueError) as error:
        raise InputError(f"Could not join the other processes: {str(error)[:300]}") from error


@contextlib.contextmanager
def _giving_up(address: str) -> Iterator[None]:
    """Ends the process if joining takes too long. XLA's own timeout aborts, and raises nothing."""

    def end() -> None:
        print(
            f"error: The processes did not all join at {address} within {_JOIN_S} s. Check that "
            "each was started, and that the others can reach the first at that address. Its IP "
            "address is safer than its name.",
            file=sys.stderr,
            flush=True,
        )
        os._exit(2)

    timer = threading.Timer(_JOIN_S, end)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def in_float32() -> contextlib.AbstractContextManager[Any]:
    """Returns a context in which float32 products keep full precision, unless the user set one.

    By default a GPU rounds the operands to 10 bits of mantissa and a TPU to 7. Distances and
    variances, which are differences of products, do not survive that.
    """
    chosen = jax.config.values["jax_default_matmul_precision"]
    return jax.default_matmul_precision(chosen or "highest")


class ExactJit:
    """`jit` under `in_float32`, so that every device answers as a CPU and a phone do.

    On a CPU it compiles with `quick_compiling`, unless it is called inside another `jit`, which
    then decides, or `level` is None. The arguments at `static_argnums` are `Static`.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        level: int | None = 1,
        static_argnums: int | tuple[int, ...] = 0,
    ) -> None:
        @functools.wraps(function)
        def exact(*arguments: Any, **named: Any) -> Any:
            plain = (own.value if isinstance(own, Static) else own for own in arguments)
            with in_float32():
                return function(*plain, **named)

        def quick() -> Callable[..., Any]:
            return jax.jit(exact, compiler_options={} if level is None else quick_compiling(level))

        self._static = np.atleast_1d(static_argnums).tolist()
        self._plain, self._quick = jax.jit(exact), functools.cache(quick)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        try:
            return self._quick()(*self._marked(arguments), **named)
        except ValueError as error:
            if "compiler_options" not in str(error):
                raise
        return self._plain(*self._marked(arguments), **named)

    def lower(self, *arguments: Any) -> jax.stages.Lowered:
        return self._plain.lower(*self._marked(arguments))

    def _marked(self, arguments: tuple[Any, ...]) -> list[Any]:
        return [Static(own) if i in self._static else own for i, own in enumerate(arguments)]


exact_jit = ExactJit


def light_jit(function: Callable[..., Any]) -> ExactJit:
    """Returns `exact_jit(function)` without optimisation, for a function that does little work."""
    return ExactJit(function, level=0)


def quick_compiling(level: int = 1) -> dict[str, Any]:
    """Returns the `compiler_options` for the default back end. Only a CPU gets any."""
    return quick_compiling_on_cpu(level) if jax.default_backend() == "cpu" else {}


def quick_compiling_on_cpu(level: int = 1) -> dict[str, Any]:
    """Returns the XLA options under which a CPU compiles in about half the time.

    The time of these networks goes to library products, which LLVM's costly passes cannot help.
    """
    options = {"xla_backend_optimization_level": level, "xla_llvm_disable_expensive_passes": True}
    if jax.__version_info__[:2] == (0, 10):  # Later releases may drop the older, quicker emitters.
        options["xla_cpu_use_fusion_emitters"] = False
    return options


def replicate(tree: Any) -> Any:
    return _place(tree, PartitionSpec())


def shard_rows(rows: Any) -> tuple[Any, jax.Array]:
    """Returns the arrays with their rows spread over the devices, and each row's weight.

    Rows of padding have zero weight.
    """
    mesh, count = task_mesh(), len(jax.tree.leaves(rows)[0])
    index = np.arange(count + -count % mesh.size)
    padded = jax.tree.map(lambda leaf: np.asarray(leaf)[index % count], rows)
    shares = (index < count).astype(np.float32) / count
    return _place((padded, shares), PartitionSpec(AXIS))


def is_chief() -> bool:
    """Returns whether this is the first process, which alone writes files."""
    return jax.process_index() == 0


def from_chief(find: Callable[[], bytes]) -> bytes:
    """Returns the result of `find()` on the first process, to every process.

    If it raises `InputError` or `OSError` there, every process raises `InputError`. Hosts need not
    share a disk, so no host may act on what it finds on its own.
    """
    if jax.process_count() == 1:
        return find()
    from jax.experimental.multihost_utils import broadcast_one_to_all

    failed, content = False, b""
    try:
        content = find() if is_chief() else b""
    except (InputError, OSError) as error:
        failed, content = True, str(error).encode(errors="backslashreplace")
    failed, size = broadcast_one_to_all(np.array([failed, len(content)], np.uint32)).tolist()
    words = np.frombuffer(content.ljust(size // 4 * 4 + 4, b"\0"), np.uint32)
    content = np.asarray(broadcast_one_to_all(words), np.uint32).tobytes()[:size]
    if failed:
        raise InputError(content.decode())
    return content


def wait_for_all() -> None:
    from_chief(bytes)


def _open_cache(home: Path) -> None:
    """Turns the cache on, after removing the entries that were used least recently if it is full.

    JAX's own limit reads every entry each time that it stores one, under a lock. With a thousand
    entries, that takes longer than most compiles do.
    """
    cache = home / "metasense_jax" / "compiled"  # Release 0.2.0 needs the folder above to itself.
    cache.mkdir(parents=True, exist_ok=True)
    jax.config.update("jax_compilation_cache_dir", str(cache))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    warnings.filterwarnings("ignore", "Error writing persistent compilation cache")  # A full disk.
    _remove_cut_off(cache)
    entries, size = {path: path.stat() for path in cache.glob("*-cache")}, 0
    for path in sorted(entries, key=lambda path: -entries[path].st_atime):
        used = cache / (path.name.removesuffix("cache") + "atime")
        if (size := size + entries[path].st_size) >= _CACHE_BYTES:
            path.unlink(missing_ok=True)
            used.unlink(missing_ok=True)
        elif jax.config.values["jax_compilation_cache_max_size"] >= 0 and not used.exists():
            used.touch()  # A limit that the user has set needs this file beside every entry.


def _remove_cut_off(cache: Path) -> None:
    """Removes new entries that a full disk or a kill cut off. JAX would warn of them for ever."""
    from jax._src.compilation_cache import decompress_executable

    mark, now = cache.with_name("checked"), time.time()
    since = mark.stat().st_mtime if mark.exists() else 0
    for path in (path for path in cache.glob("*-cache") if path.stat().st_mtime >= since):
        try:
            decompress_executable(path.read_bytes())
        except Exception:  # Each compressor has errors of its own.
            path.unlink(missing_ok=True)
    mark.touch()
    os.utime(mark, (now - 2, now - 2))  # A file system's times may be coarse.


def _place(tree: Any, spec: PartitionSpec) -> Any:
    """Returns the tree on the devices. Every process has the same values, and fills its own."""
    sharding = NamedSharding(task_mesh(), spec)
    return jax.tree.map(
        lambda leaf: jax.make_array_from_callback(leaf.shape, sharding, leaf.__getitem__),
        jax.tree.map(np.asarray, tree),
    )
