"""Rows or messages gathered by key, on disk when they are many."""

import pickle
import sqlite3
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Groups(Generic[Item]):
    def __init__(self) -> None:
        self._database: sqlite3.Connection | None = None

    def add(self, key: object, item: Item) -> None:
        if self._database is None:
            # An empty name is SQLite's private temporary file, which stays in memory while small.
            self._database = sqlite3.connect("", check_same_thread=False)
            self._database.executescript(
                "PRAGMA journal_mode = OFF; CREATE TABLE items (key, item)"
            )
        self._database.execute("INSERT INTO items VALUES (?, ?)", (repr(key), pickle.dumps(item)))

    def drain(self) -> Iterator[list[Item]]:
        """Groups in the order that they began, and items in the order added."""
        database, self._database = self._database, None
        if database is None:
            return
        try:
            rows = database.execute(
                "SELECT min(rowid) OVER (PARTITION BY key) AS first, item FROM items "
                "ORDER BY first, rowid"
            )
            for _, group in groupby(rows, itemgetter(0)):
                yield [pickle.loads(item) for _, item in group]
        finally:
            database.close()
