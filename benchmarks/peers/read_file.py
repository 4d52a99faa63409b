"""Times one reader on one file, after a first pass that pays for the imports.

It runs under polars' Python or under either release's, and prints the rows read and the mean wall
and CPU seconds of a pass.
"""

import sys
import time
from pathlib import Path

reader, path, least_seconds = sys.argv[1], Path(sys.argv[2]), float(sys.argv[3])


def read():
    if reader == "polars":
        import polars as pl

        return pl.read_csv(path, truncate_ragged_lines=True).height
    from cleancross.feeds.files import find_sources

    return sum(batch.quote_count for batch in find_sources([path])[0].batches())


rows, passes = read(), 0
wall, cpu = time.perf_counter(), time.process_time()
while not passes or time.perf_counter() - wall < least_seconds:
    read()
    passes += 1
print(rows, (time.perf_counter() - wall) / passes, (time.process_time() - cpu) / passes)
