"""`cleancross rejects`"""

import base64
import functools
import tempfile
from collections.abc import Callable
from contextlib import nullcontext
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import click
import msgspec

from cleancross.cli.options import config_option, kafka_option, prefix_option, store_option
from cleancross.cli.output import count_of, format_option, print_table, say, write_csv, write_lines
from cleancross.errors import REJECTED, InputError
from cleancross.judging.corrections import Mended, exported, read_mended
from cleancross.judging.files import check_files
from cleancross.model.json_batches import JsonReader
from cleancross.model.records import Place
from cleancross.model.times import format_time
from cleancross.rules.rulebook import Rulebook
from cleancross.settings import Settings
from cleancross.store import Store, open_store
from cleancross.store import reject_queries as queries
from cleancross.store.loads import PipelineDays
from cleancross.store.reject_queries import RejectFilter, StoredReject

_COLUMNS = (
    *("reject_id", "source", "partition", "position", "row", "reason", "raw", "raw_base64"),
    *("stored_at", "resent"),
)
_BYTES_SHOWN = 200


class _ListByDefault(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if not args or (args[0].startswith("-") and args[0] not in ctx.help_option_names):
            args = ["list", *args]
        return super().parse_args(ctx, args)


@click.group(cls=_ListByDefault)
def command() -> None:
    """List, export or resend the records that could not be used.

    \b
    Examples:
      cleancross rejects
      cleancross rejects export mend.jsonl
      cleancross rejects resend mend.jsonl --kafka localhost:9092
    """


def _filters(action: Callable[..., None]) -> Callable[..., None]:
    @click.option("--source", multiple=True, metavar="NAME", help="A file or topic, as listed.")
    @click.option("--reason", default="", metavar="TEXT", help="Text that the reason contains.")
    @click.option("--all", "every", is_flag=True, help="Also those that were sent again.")
    @functools.wraps(action)
    def filtered(source: tuple[str, ...], reason: str, every: bool, **others: Any) -> None:
        action(wanted=RejectFilter(source, reason, every), **others)

    return filtered


@command.command("list")
@store_option
@format_option
@_filters
@click.option(
    "--limit", type=click.IntRange(0), default=50, help="Records in the table; 0 for all."
)
@config_option
def list_rejects(
    store: str | None, output_format: str, wanted: RejectFilter, limit: int, settings: Settings
) -> None:
    """Show each one's place, reason and bytes. This is the default."""
    with open_store(store, settings, create=False) as opened:
        rejects = queries.stored_rejects(opened, wanted)
        if output_format == "jsonl":
            write_lines(
                msgspec.json.encode(dict(zip(_COLUMNS, _row(r), strict=True))) for r in rejects
            )
        elif output_format == "csv":
            write_csv(_COLUMNS, map(_row, rejects))
        elif counts := queries.count_by_source(opened, wanted):
            for _, reject, _, resent in islice(rejects, limit or None):
                say(f"{reject.place}: {reject.reason}{' (sent again)' * resent}")
                shown = reject.raw[:_BYTES_SHOWN].decode(errors="backslashreplace")
                say(shown + "..." * (len(reject.raw) > _BYTES_SHOWN), indent=2, dim=True)
            if 0 < limit < sum(counts.values()):
                say(f"... and {sum(counts.values()) - limit:,} more. --limit 0 shows all.")
            say()
            print_table(("Source", "Rejected"), counts.items())
        else:
            filtered = wanted.sources or wanted.reason
            say("No rejected record matches." if filtered else "No rejected record is waiting.")


def _row(stored: StoredReject) -> tuple[object, ...]:
    place, raw = stored.reject.place, stored.reject.raw
    text = raw.decode(errors="replace")
    exact = None if text.encode() == raw else base64.b64encode(raw).decode()
    where = (place.source, place.partition, place.position, place.row)
    state = (format_time(stored.stored_at), stored.resent)
    return (stored.reject_id, *where, stored.reject.reason, text, exact, *state)


@command.command()
@click.argument("file", type=click.Path(dir_okay=False, allow_dash=True, path_type=Path))
@store_option
@_filters
@config_option
def export(file: Path, store: str | None, wanted: RejectFilter, settings: Settings) -> None:
    """Write them to FILE as JSON Lines, to mend each `record`."""
    if file.exists():
        raise InputError(f"{file} exists, and may hold your mending. Name another file")
    with open_store(store, settings, create=False) as opened, click.open_file(file, "wb") as out:
        count = 0
        for stored in queries.stored_rejects(opened, wanted):
            out.write(exported(stored) + b"\n")
            count += 1
    say(
        f"Exported {count_of(count, 'record')}. Mend them, then: cleancross rejects resend",
        err=True,
    )


@command.command()
@click.argument("file", type=click.File("rb"))
@kafka_option
@prefix_option
@click.option("--into-store", is_flag=True, help="Judge them into the store, instead of via Kafka.")
@store_option
@config_option
def resend(
    file: BinaryIO,
    kafka: str | None,
    prefix: str | None,
    into_store: bool,
    store: str | None,
    settings: Settings,
) -> None:
    """Send the mended records in FILE, and mark them as sent.

    Running it again sends only the rest. With `--store none` nothing is looked up or marked.
    It exits 3 if any line could not be sent.
    """
    lines = list(read_mended(file))
    storeless = store == "none" and not into_store
    with nullcontext() if storeless else open_store(store, settings, create=False) as opened:
        ids = {line.reject_id for line in lines}
        sent = queries.were_resent(opened, ids) if opened else dict.fromkeys(ids, False)
        unknown = "the store has no reject with this id"
        lines = [
            line if line.problem or line.reject_id in sent else line._replace(problem=unknown)
            for line in lines
        ]
        if opened and into_store:
            lines = _without_the_pipelines(opened, lines, Rulebook.from_settings(settings))
        waiting = [line for line in lines if not sent.get(line.reject_id)]
        ready = [line for line in waiting if not line.problem]
        if opened and into_store:
            _judge_into(opened, ready, file.name, settings)
        else:
            _publish(ready, settings, kafka, prefix)
        if opened:
            queries.mark_resent(opened, [line.reject_id for line in ready])
    for line in waiting:
        if line.problem:
            say(f"{file.name}:{line.line}: {line.problem}", err=True)
    left, before = len(waiting) - len(ready), len(lines) - len(waiting)
    say(f"read {len(lines):,} = sent {len(ready):,} + sent before {before:,} + not sent {left:,}")
    raise click.exceptions.Exit(REJECTED if left else 0)


def _publish(
    ready: list[Mended], settings: Settings, kafka: str | None, prefix: str | None
) -> None:
    from cleancross.live import publisher
    from cleancross.live.kafka.connection import KafkaSettings
    from cleancross.live.settings import LiveSettings

    broker = KafkaSettings.from_settings(settings, kafka, prefix)
    live, rulebook = settings.section("live", LiveSettings), Rulebook.from_settings(settings)
    for reject in publisher.resend([line.record for line in ready], broker, rulebook, live):
        raise InputError(f"line {ready[reject.place.position - 1].line}: {reject.reason}")


def _without_the_pipelines(store: Store, lines: list[Mended], rulebook: Rulebook) -> list[Mended]:
    """`check` would leave these records out, so they must not be marked as sent."""
    days, problem = PipelineDays(store), "the live pipeline is judging that day: use --kafka"

    def held(line: Mended) -> bool:
        batch = JsonReader().read([line.record], lambda _: Place("", line.line))
        return not any(days.others_of(batch, rulebook))

    return [
        line._replace(problem=problem) if not line.problem and held(line) else line
        for line in lines
    ]


def _judge_into(store: Store, ready: list[Mended], name: str, settings: Settings) -> None:
    """Each record keeps its line number, so that its place in the archive leads back to it."""
    if not ready:
        return
    records = {line.line: line.record for line in ready}
    with tempfile.TemporaryDirectory(prefix="cleancross-mended-") as folder:
        path = Path(folder, Path(name).stem + ".jsonl")
        path.write_bytes(b"".join(records.get(n + 1, b"") + b"\n" for n in range(max(records))))
        with check_files([path], settings, store=store) as checked:
            for note in checked.notes:
                say(note, err=True)
