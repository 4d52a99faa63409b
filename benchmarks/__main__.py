"""The entry point. A benchmark is a module with `run(bench) -> Iterable[Table]`."""

import compileall
import importlib
import os
import platform
import sys
import time
from contextlib import ExitStack

import click

import cleancross
from benchmarks.bench import Bench
from benchmarks.measure import BenchmarkFailed
from tests.support.services import ServiceMissing

NAMES = (
    "start_up",
    "files",
    "live",
    "roles",
    "growth",
    "workers",
    "latency",
    "recovery",
    "vendor_files",
    "positions",
    "console",
)


@click.command(epilog=f"NAMES: {', '.join(NAMES)}. The default is all of them.")
@click.argument("names", nargs=-1, type=click.Choice(NAMES), metavar="[NAMES]...")
@click.option(
    "--scale",
    type=click.FloatRange(0, min_open=True),
    default=1.0,
    help="Multiplies every input's size. Small runs mostly measure start-up.",
)
def main(names: tuple[str, ...], scale: float) -> None:
    """Run benchmarks and print their tables as Markdown."""
    cores = len(os.sched_getaffinity(0))
    click.echo(f"{cores} cores, Python {platform.python_version()}, scale {scale:g}\n")
    # As an installed package is, and as the peers are.
    compileall.compile_dir(cleancross.__path__[0], quiet=1)
    failed = False
    for name in names or NAMES:
        started = time.monotonic()
        try:
            with ExitStack() as cleanup:
                module = importlib.import_module(f"benchmarks.{name}")
                for table in module.run(Bench(scale, cleanup)):
                    click.echo(table.markdown())
        except (BenchmarkFailed, ServiceMissing) as failure:
            click.echo(f"{name} failed: {failure}", err=True)
            failed = True
        click.echo(f"{name} took {time.monotonic() - started:.0f} s", err=True)
    sys.exit(failed)


if __name__ == "__main__":
    main(prog_name="python -m benchmarks")
