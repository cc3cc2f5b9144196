"""Runs the orders here, in processes of this machine, or on a caller's executor."""

import collections
import multiprocessing
import os
import signal
import threading
import uuid
from collections.abc import Generator, Sequence
from concurrent import futures

from metasense_jax.systems.cohort.digest import Digest, Order, digest_of

Done = Generator[tuple[int, Digest], None, None]  # Each order's index, with its digest.


def digests(orders: Sequence[Order], jobs: int, executor: futures.Executor | None) -> Done:
    """Yields every order's digest. That of an order whose worker died says so."""
    if executor is not None:
        return _on(executor, orders)
    if jobs != 1:
        return _in_processes(orders, min(jobs or _cores(), len(orders)))
    return ((i, digest_of(order)) for i, order in enumerate(orders))


def _on(executor: futures.Executor, orders: Sequence[Order]) -> Done:
    pending: dict[futures.Future[Digest], int] = {}
    try:
        for i, order in enumerate(orders):
            try:
                pending[executor.submit(_attempt, order, uuid.uuid4().hex)] = i
            except futures.BrokenExecutor as error:
                yield i, _lost(error)
        for future in futures.as_completed(pending):
            yield pending.pop(future), _result(future)
    finally:
        for future in pending:
            future.cancel()


def _attempt(order: Order, _: str) -> Digest:
    """Returns the digest. Dask would answer a call whose arguments it knows with the old result."""
    return digest_of(order)


def _in_processes(orders: Sequence[Order], count: int) -> Done:
    """Gives each worker a pool of its own, since one death breaks a pool with all its orders."""
    waiting = collections.deque(enumerate(orders))
    idle = [_worker() for _ in range(count)]
    busy: dict[futures.Future[Digest], tuple[int, futures.ProcessPoolExecutor]] = {}
    tried_again = set()
    try:
        while waiting or busy:
            while waiting and idle:
                (i, order), pool = waiting.popleft(), idle.pop()
                busy[_submitted(pool, order)] = i, pool
            for future in futures.wait(busy, return_when=futures.FIRST_COMPLETED).done:
                i, pool = busy.pop(future)
                has_died = isinstance(future.exception(), futures.BrokenExecutor)
                idle.append(_worker() if has_died else pool)
                if has_died and i not in tried_again:
                    tried_again.add(i)
                    waiting.append((i, orders[i]))
                else:
                    yield i, _result(future)
    finally:
        for _, pool in busy.values():  # Ctrl-C must not wait for a week's file.
            for process in list((pool._processes or {}).values()):
                process.terminate()
        for pool in [*idle, *(pool for _, pool in busy.values())]:
            pool.shutdown()


def _worker() -> futures.ProcessPoolExecutor:
    # JAX's threads do not survive a fork.
    return futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _prepare)


def _submitted(pool: futures.Executor, order: Order) -> futures.Future[Digest]:
    try:
        return pool.submit(digest_of, order)
    except futures.BrokenExecutor as error:  # It died while it was idle.
        (future := futures.Future[Digest]()).set_exception(error)
        return future


def _prepare() -> None:
    """Makes a worker share an accelerator, leave Ctrl-C to its parent, and end when that does."""

    def end_with(parent: multiprocessing.process.BaseProcess) -> None:
        parent.join()
        os._exit(1)

    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with, args=[multiprocessing.parent_process()], daemon=True).start()


def _result(future: futures.Future[Digest]) -> Digest:
    try:
        return future.result()
    except Exception as error:
        return _lost(error)


def _lost(error: BaseException) -> Digest:
    return Digest(
        failure=f"Its worker ended without a result ({type(error).__name__}: {str(error)[:200]}). "
        "If memory ran out, use fewer workers. The same command tries it again.",
        is_final=False,
    )


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
