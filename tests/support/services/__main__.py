"""`make kafka`: a throw-away broker on loopback, until Ctrl-C."""

import argparse
import contextlib
import signal
import sys

from tests.support.polling import wait_until
from tests.support.services import KafkaBroker, ServiceMissing


def main() -> None:
    parser = argparse.ArgumentParser(description="Run a throw-away Kafka broker on loopback.")
    parser.add_argument("--port", type=int, help="default: any free port")
    port = parser.parse_args().port
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print("Starting Kafka. Ctrl-C stops it and deletes its data.", file=sys.stderr)
    try:
        with contextlib.suppress(KeyboardInterrupt), KafkaBroker(port, heavy_load=True) as broker:
            print(broker.address, flush=True)
            wait_until(lambda: not broker.runner.alive(), "Ctrl-C", timeout=float("inf"))
            sys.exit(f"Kafka stopped by itself:\n{broker.runner.log()}")
    except (ServiceMissing, RuntimeError) as error:
        sys.exit(str(error))


main()
