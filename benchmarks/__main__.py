"""The entry point. A part is a function that takes a `Bench` and yields tables."""

import compileall
import importlib
import os
import platform
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack

import click

import cleancross
from benchmarks.bench import CACHE, Bench
from benchmarks.measure import BenchmarkFailed
from benchmarks.report import Table
from tests.support.services import ServiceMissing

PARTS = {
    "arrow": "throughput.arrow",
    "json": "throughput.json",
    "orders": "throughput.orders",
    "order_memory": "throughput.order_memory",
    "server": "throughput.server",
    "latency": "latency.run",
    "files": "files.run",
    "scaling": "scaling.run",
    "vendor_files": "vendor_files.run",
    "start_up": "start_up.run",
    "recovery": "recovery.run",
    "roles": "roles.run",
    "workers": "workers.run",
    "positions": "positions.run",
    "console": "console.run",
    "day": "day.run",
}


@click.command(epilog=f"PARTS: {', '.join(PARTS)}. The default is all of them.")
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)), metavar="[PARTS]...")
@click.option(
    "--scale",
    type=click.FloatRange(0, min_open=True),
    default=1.0,
    help="Multiplies every input's size. Below 1, the figures are only a trial.",
)
@click.option("--ours-only", is_flag=True, help="Leave out the peers and release 0.1.")
@click.option(
    "--day-minutes",
    type=click.FloatRange(0, min_open=True),
    default=20.0,
    show_default=True,
    help="How long the part `day` replays for.",
)
@click.option(
    "--kafka-port",
    type=click.IntRange(1, 65535),
    help="Use the broker on this loopback port, such as `make kafka`'s, instead of starting one.",
)
@click.option("--prepare", is_flag=True, help="Only install the peers and write the input files.")
def main(
    parts: tuple[str, ...],
    scale: float,
    ours_only: bool,
    day_minutes: float,
    kafka_port: int | None,
    prepare: bool,
) -> None:
    """Run benchmarks. Their tables are printed as Markdown, and saved in .benchmarks/results/."""
    # As an installed package is, and as the peers are.
    compileall.compile_dir(cleancross.__path__[0], quiet=1)
    with ExitStack() as cleanup:
        bench = Bench(cleanup, scale, ours_only, day_minutes, kafka_port)
        if prepare:
            _prepare(bench)
            return
        cores = len(os.sched_getaffinity(0))
        click.echo(f"{cores} cores, Python {platform.python_version()}, scale {scale:g}\n")
        succeeded = [_run(bench, part) for part in parts or PARTS]
    sys.exit(not all(succeeded))


def _prepare(bench: Bench) -> None:
    for name in ("peers.environments", "throughput", "files", "vendor_files"):
        importlib.import_module(f"benchmarks.{name}").prepare(bench)


def _run(bench: Bench, part: str) -> bool:
    module, function = PARTS[part].split(".")
    run: Callable[[Bench], Iterable[Table]]
    run = getattr(importlib.import_module(f"benchmarks.{module}"), function)
    # A trial must not replace the figures of a full run.
    is_trial = bench.scale < 1 or bench.ours_only
    saved = CACHE / ("trials" if is_trial else "results") / f"{part}.md"
    saved.parent.mkdir(parents=True, exist_ok=True)
    started, tables = time.monotonic(), []
    try:
        with bench.part():
            for table in run(bench):
                tables.append(table.markdown())
                click.echo(tables[-1])
                saved.write_text("\n".join(tables))
    except (BenchmarkFailed, ServiceMissing) as failure:
        click.echo(f"{part} failed: {failure}", err=True)
        return False
    click.echo(f"{part} took {time.monotonic() - started:.0f} s", err=True)
    return True


if __name__ == "__main__":
    main(prog_name="python -m benchmarks")
