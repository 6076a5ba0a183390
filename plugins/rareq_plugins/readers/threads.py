"""Shares the work on a long file among the cores. numpy and pyarrow let threads run."""

import collections
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
U = TypeVar("U")
_MOST_THREADS = 8
"""A cap on the threads, since each holds a block of the file in memory."""


def in_parallel(function: Callable[[T], U], items: Iterable[T]) -> Iterator[U]:
    """Like `map`. Only a few items are taken ahead, so memory stays bounded."""
    threads = min(os.cpu_count() or 1, _MOST_THREADS)
    waiting: collections.deque[Future[U]] = collections.deque()
    with ThreadPoolExecutor(threads) as pool:
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) > threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
