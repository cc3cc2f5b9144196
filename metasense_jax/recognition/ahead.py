"""Keeps the cores busy while a long recording is answered."""

import contextlib
import contextvars
import functools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")


def one_ahead(items: Iterator[T]) -> Iterator[T]:
    """Yields the items, which are never None. Another thread makes each next one meanwhile.

    >>> list(one_ahead(iter("abc")))
    ['a', 'b', 'c']
    """
    context, item = contextvars.copy_context(), next(items, None)
    with ThreadPoolExecutor(1) as thread:
        while item is not None:
            following = thread.submit(lambda: context.run(lambda: next(items, None)))
            yield item
            item = following.result()


def single_threaded_blas() -> contextlib.AbstractContextManager[Any]:
    """Returns a context in which NumPy's products use one thread.

    Those of a piece are small, and idle threads that spin for more take the cores from the network.
    """
    return _controller().limit(limits=1, user_api="blas")


_controller = functools.cache(ThreadpoolController)
