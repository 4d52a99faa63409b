"""Reading the next part of a file while the last one is being used."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")


def read_ahead(items: Iterator[Item]) -> Iterator[Item]:
    """The same items, none of which may be None. It pays where making one frees the GIL."""

    def take() -> Item | None:
        return next(items, None)

    with ThreadPoolExecutor(1, "read-ahead") as pool:
        coming = pool.submit(take)
        while (item := coming.result()) is not None:
            coming = pool.submit(take)
            yield item
