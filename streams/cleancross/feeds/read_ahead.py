"""Work on the next parts of a file while the last one is being used."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import count
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

WORKERS = min(os.cpu_count() or 1, 4)


def map_ahead(
    work: Callable[[Item], Result],
    items: Iterable[Item],
    workers: int = WORKERS,
    depth: int = WORKERS,
) -> Iterator[tuple[Item, Result]]:
    """Each item and its result, in order. It is faster only where `work` releases the GIL.

    An error raised by `items` is passed on after the results that came before it.
    """
    coming: deque[tuple[Item, Future[Result]]] = deque()
    remaining, failure = iter(items), None
    with ThreadPoolExecutor(workers, "read-ahead") as pool:
        while True:
            try:
                while not failure and len(coming) <= depth:
                    item = next(remaining)
                    coming.append((item, pool.submit(work, item)))
            except Exception as error:
                failure = error
            if not coming:
                break
            item, future = coming.popleft()
            yield item, future.result()
    if failure and not isinstance(failure, StopIteration):
        raise failure


def read_ahead(items: Iterator[Item], depth: int = 5) -> Iterator[Item]:
    """The same items, made in another thread. None of them may be None."""
    for _, item in map_ahead(lambda _: next(items, None), count(), 1, depth):
        if item is None:
            return
        yield item
