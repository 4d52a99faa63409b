"""Writing to the terminal. Users' text is never markup, an escape sequence or a formula."""

import io
import shutil
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import click

from cleancross.feeds.safe_csv import SafeWriter

_QUIET_SECONDS = 0.5  # work shorter than this shows no progress bar
_UNWRAPPED = 10_000

format_option = click.option(
    "--format",
    "output_format",
    type=click.Choice(["table", "jsonl", "csv"]),
    default="table",
    show_default=True,
    help="table is for reading; jsonl and csv hold every field.",
)


def printable(value: object) -> str:
    """Control and direction characters are spelt out, so that they cannot redraw the screen."""
    text = str(value)
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def count_of(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def say(text: str = "", *, indent: int = 0, err: bool = False, **style: Any) -> None:
    """One line, wrapped on a terminal and whole in a pipe. `style` is that of `click.style`."""
    stream = sys.stderr if err else sys.stdout
    text = " " * indent + printable(text)
    if stream.isatty():
        hanging = " " * (indent + 2 * bool(indent))
        text = textwrap.fill(text, _width(), subsequent_indent=hanging, break_on_hyphens=False)
    text = text.encode(stream.encoding or "utf-8", "backslashreplace").decode(
        stream.encoding or "utf-8"
    )
    click.echo(click.style(text, **style) if style else text, err=err)


def _width() -> int:
    return max(40, shutil.get_terminal_size().columns)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Columns of integers are set to the right."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    rows = list(rows)
    table = Table(box=None, pad_edge=False)
    for position, heading in enumerate(headings):
        numbers = any(isinstance(row[position], int) for row in rows)
        table.add_column(Text(heading), justify="right" if numbers else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(f"{v:,}" if isinstance(v, int) else printable(v)) for v in row))
    console = Console(width=None if sys.stdout.isatty() else _UNWRAPPED)
    with console.capture() as drawn:
        console.print(table)
    encoding = sys.stdout.encoding or "utf-8"
    for line in drawn.get().splitlines():
        click.echo(line.rstrip().encode(encoding, "backslashreplace").decode(encoding))


def write_lines(lines: Iterable[bytes]) -> None:
    sys.stdout.flush()
    sys.stdout.buffer.writelines(line + b"\n" for line in lines)
    sys.stdout.buffer.flush()


def write_csv(headings: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """In UTF-8, whatever the locale."""
    sys.stdout.flush()
    stream = io.TextIOWrapper(sys.stdout.buffer, "utf-8", "backslashreplace", newline="")
    try:
        writer = SafeWriter(stream)
        writer.writerow(headings)
        writer.writerows(rows)
    finally:
        stream.detach().flush()


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int | None], None]]:
    """Gives a function of the stage, the work done and the total. Only a terminal sees the bar."""
    shown_from = time.monotonic() + _QUIET_SECONDS
    bar: Any = None
    current = ""

    def update(stage: str, done: int, total: int | None) -> None:
        nonlocal bar, current
        if bar is None:
            if time.monotonic() < shown_from or not sys.stderr.isatty():
                return
            from rich.console import Console
            from rich.progress import Progress

            console = Console(stderr=True)
            bar = shown.enter_context(
                Progress(console=console, transient=True, redirect_stdout=False)
            )
        if stage != current:
            for task in bar.task_ids:
                bar.remove_task(task)
            bar.add_task(stage, total=total)
            current = stage
        bar.update(bar.task_ids[0], completed=done, total=total)

    with ExitStack() as shown:
        yield update
