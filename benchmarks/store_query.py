"""One value from an embedded store. It is read in a child, so that the folder is let go."""

import sys
from pathlib import Path

from benchmarks.measure import measure
from cleancross.settings import Settings
from cleancross.store.opening import open_store


def ask_store(folder: Path, sql: str) -> str:
    return measure(sys.executable, "-m", __name__, folder, sql).stdout


if __name__ == "__main__":
    with open_store(sys.argv[1], Settings(), create=False) as store:
        print(store.column(sys.argv[2])[0])
