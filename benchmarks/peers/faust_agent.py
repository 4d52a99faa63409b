"""A plain Faust agent: keep the last quote of each series, and check each cross against it.

Faust cannot merge topics by event time, so it is given one topic that is already in order. Its
state is a dict, not a table, so it writes no changelog.
"""

import os
import sys
from decimal import Decimal

import faust
import mode.loop

mode.loop.use("uvloop")
address, topic, crosses, state = sys.argv[1:]
app = faust.App(
    f"faust-{topic}-{os.getpid()}",
    broker=f"kafka://{address}",
    store="memory://",
    datadir=state,
    web_enabled=False,
    topic_disable_leader=True,
    topic_allow_declare=False,
)
last_quotes, last_books = {}, {}


def inside(leg):
    quote = last_quotes[leg["series"]]
    return Decimal(quote["bid"]) <= Decimal(leg["price"]) <= Decimal(quote["ask"])


@app.agent(app.topic(topic, key_serializer="raw", value_serializer="json"))
async def check_nbbo(events):
    judged = 0
    async for event in events:
        if event["type"] == "nbbo":
            last_quotes[event["series"]] = event
            continue
        if event["type"] == "book":
            last_books[event["venue"], event["series"]] = event
            continue
        print("verdict", event["cross_id"], "pass" if all(map(inside, event["legs"])) else "fail")
        judged += 1
        if judged == int(crosses):
            sys.stdout.flush()
            os._exit(0)


faust.Worker(app, loglevel="error", quiet=True, redirect_stdouts=False).execute_from_commandline()
