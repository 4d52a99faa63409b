"""Tables of reference data. Unlike with events, one bad row spoils the result."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from cleancross.errors import InputError
from cleancross.feeds.blobs import Unusable
from cleancross.feeds.files import FileSettings, Source, find_sources
from cleancross.feeds.source import Reading
from cleancross.feeds.tables.opening import open_table
from cleancross.feeds.tables.reader import Fields, Recognise, Row, TableReader
from cleancross.model.records import Place

_SHOWN = 10


class Tables:
    """Gathers the faults of all rows, so that the user can mend them in one go."""

    def __init__(self, settings: FileSettings, notes: list[str]) -> None:
        self._settings, self._notes = settings, notes
        self._problems: list[str] = []

    def sources_in(self, paths: Iterable[str]) -> Iterator[Source]:
        """What is passed over is noted, since an empty file may be a failed export."""
        for source in find_sources(paths, self._settings):
            if source.ignored:
                self._notes.append(f"{source.name} was {source.description}")
            else:
                yield source

    def open(
        self, source: Source, recognise: Recognise, reader: type[TableReader] = TableReader
    ) -> tuple[TableReader, Iterator[tuple[Place, Fields]]] | None:
        """Its reader and its good rows. None if it has no header that `recognise` knows."""
        reading = Reading(source.name, source.blob, self._settings)
        with _stopping_at_damage(source.name):
            opened = open_table(reading, recognise)
        if opened is None:
            return None
        table = reader(opened[0], reading)
        return table, self._records(table, opened[1])

    def _records(self, table: TableReader, rows: Iterator[Row]) -> Iterator[tuple[Place, Fields]]:
        reading, count = table.reading, 0
        with _stopping_at_damage(reading.name):
            for row in rows:
                try:
                    fields = table.fields(row)
                except ValueError as error:
                    self.refuse(reading.place(row.line), error)
                    continue
                if fields is not None:
                    count += 1
                    yield reading.place(row.line), fields
        if not count:
            self._notes.append(f"{reading.name} has a header and no rows")
        self._notes += [f"{reading.name}: {note}" for note in reading.account()]

    def refuse(self, place: Place | str, cause: object) -> None:
        self._problems.append(f"{place}: {cause}")

    @contextmanager
    def at(self, place: Place) -> Iterator[None]:
        """A `ValueError` inside is a fault of the row at this place."""
        try:
            yield
        except ValueError as error:
            self.refuse(place, error)

    def raise_any_problems(self) -> None:
        found = self._problems
        if not found:
            return
        lines = [line if line.isprintable() else ascii(line)[1:-1] for line in found[:_SHOWN]]
        if len(found) > _SHOWN:
            lines.append(f"and {len(found) - _SHOWN:,} more")
        heading = [f"{len(found):,} problems"] if len(lines) > 1 else []
        raise InputError("\n  ".join(heading + lines))


@contextmanager
def _stopping_at_damage(name: str) -> Iterator[None]:
    try:
        yield
    except Unusable as damage:
        raise InputError(f"{Place(name, damage.position)}: {damage}") from None
