"""Quix Streams' as-of join of legs to quotes.

It joins on the message key, so it is given topics keyed by series, with one message a leg. It
writes no changelog.
"""

import os
import sys
from datetime import timedelta
from decimal import Decimal

from quixstreams import Application

address, quotes_topic, legs_topic, legs, state = sys.argv[1:]
app = Application(
    address,
    consumer_group=f"quix-{quotes_topic}-{os.getpid()}",
    auto_offset_reset="earliest",
    state_dir=state,
    use_changelog_topics=False,
    # With the defaults it waits on the broker for most of a backlog.
    max_partition_buffer_size=50_000,
    consumer_extra_config={"fetch.queue.backoff.ms": 5, "fetch.wait.max.ms": 10},
    loglevel="ERROR",
)
judged = 0


def report(leg):
    global judged
    inside = Decimal(leg["bid"]) <= Decimal(leg["price"]) <= Decimal(leg["ask"])
    print("verdict", leg["cross_id"], "pass" if inside else "fail")
    judged += 1
    if judged == int(legs):
        sys.stdout.flush()
        os._exit(0)


quotes = app.dataframe(app.topic(quotes_topic))
joined = app.dataframe(app.topic(legs_topic)).join_asof(
    quotes, on_merge="keep-left", grace_ms=timedelta(days=1)
)
joined.update(report)
app.run()
