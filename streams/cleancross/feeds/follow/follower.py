"""Watching files and folders, and giving what is new in them exactly as `check` would read it.

Nothing here makes up a heartbeat: a source that has died must look silent.
"""

import io
import os
import re
import stat
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from hashlib import blake2b
from pathlib import Path
from threading import Event
from typing import NamedTuple

from cleancross.errors import InputError
from cleancross.feeds import ignored_files
from cleancross.feeds.blobs import Blob, Unusable
from cleancross.feeds.files import find_sources, name_of
from cleancross.feeds.follow import tail as tailing
from cleancross.feeds.follow.readers import LineReader
from cleancross.feeds.follow.state import Chunk, State
from cleancross.feeds.follow.tail import Tail
from cleancross.feeds.ordering import merged
from cleancross.feeds.recognise import recognise
from cleancross.feeds.rotation import is_rotation_of, unrotated
from cleancross.feeds.settings import FileSettings
from cleancross.feeds.source import Format, Reading, Source
from cleancross.feeds.tables.delimited import dialect_of, split
from cleancross.feeds.tables.layouts import layout_of
from cleancross.feeds.text import decode, wide_encoding
from cleancross.model.records import Batch

POLL_SECONDS = 0.2

_HEAD_BYTES = 2**18
_MOST_OPEN = 200
_IDLE_SECONDS = 600  # after which a file in a folder is closed until it changes
_RECENT_SECONDS = 3600  # a copy rotated this shortly before the first start is read too
_DAY_SECONDS = 86_400
_UNFINISHED = re.compile(r"\..*|.*\.(tmp|part|partial|crdownload|filepart)", re.IGNORECASE)

_FileId = tuple[int, int]  # its device and inode


class _Found(NamedTuple):
    path: Path
    status: os.stat_result
    stream: str
    is_followed: bool  # else it lies beside a followed file, and may be a rotated copy
    is_named: bool = False

    @property
    def signature(self) -> tuple[int, int]:
        return self.status.st_size, self.status.st_mtime_ns


@dataclass
class _Open:
    tail: Tail
    reader: str
    path: Path
    header_lines: int
    is_named: bool


class Follower:
    def __init__(
        self,
        paths: Sequence[str],
        settings: FileSettings,
        state: State,
        settle_seconds: float,
        say: Callable[[str], None],
    ) -> None:
        self._paths = [Path(path) for path in paths]
        for path in self._paths:
            if str(path) == "-" or path.is_fifo() or not path.parent.is_dir():
                raise InputError(f"{name_of(path)}: only a file or a folder can be followed")
            if not path.exists():
                say(f"{name_of(path)}: waiting for it to appear")
        self._settings, self._state, self._settle, self._say = settings, state, settle_seconds, say
        self._cursors = {cursor.id: cursor for cursor in state.cursors()}
        self._open: dict[_FileId, _Open] = {}
        self._closed: dict[_FileId, tuple[int, int]] = {}  # as they were when last dealt with
        self._changed: dict[_FileId, tuple[tuple[int, int], float]] = {}  # how, and when
        self._said: set[str] = set()
        self._load_readers()

    def _load_readers(self) -> None:
        """Also once a day, so that memory holds no more than the journal does."""
        self._state.forget_the_old()
        self._readers: dict[str, LineReader] = {}
        self._last_table: dict[str, str] = {}  # the reader of each stream's latest table
        self._loaded_at = time.monotonic()
        for name, stream, form, head in self._state.readers():
            with suppress(Unusable):  # a table that new settings no longer fit is looked at afresh
                self._add_reader(name, stream, form, head).replay_journal()

    def _add_reader(self, name: str, stream: str, form: str, head: bytes) -> LineReader:
        blob = Blob(stream, Path(stream), 0, self._settings.max_expansion)
        reading = Reading(stream, blob, self._settings)
        reader = self._readers[name] = LineReader(name, form, head, reading, self._state)
        if form == "table":
            self._last_table[stream] = name
        return reader

    def batches(self, stop: Event) -> Generator[Batch, None, None]:
        """Until `stop`. Asking for the next says that the last is safe in Kafka."""
        try:
            yield from self._once_only(self._state.unsent())
            while True:
                stopping = stop.is_set()
                yield from self.poll(0 if stopping else self._settle)
                if stopping:
                    return
                if not any(one.tail.behind for one in self._open.values()):
                    time.sleep(POLL_SECONDS)  # not stop.wait: a signal handler sets it
                if time.monotonic() - self._loaded_at > _DAY_SECONDS:
                    self._load_readers()
        finally:
            for one in self._open.values():
                one.tail.close()

    def poll(self, settle_seconds: float) -> Iterator[Batch]:
        for file_id, one in list(self._open.items()):
            if not one.tail.is_intact():
                self._say(f"{one.tail.name}: truncated or written anew, so it is read again")
                self._open.pop(file_id).tail.close()
        found = self._scan()
        for file_id, file in sorted(found.items(), key=lambda item: item[1].status.st_mtime_ns):
            is_new = file_id not in self._open and self._closed.get(file_id) != file.signature
            if is_new and len(self._open) < _MOST_OPEN:
                yield from self._take_up(file_id, file)
        batch, held_back = self._read_on()
        if batch.read:
            yield batch
        settled = Batch()
        for name, reader in self._readers.items():
            if name not in held_back:
                settled.extend(reader.settled(settle_seconds))
            for note in reader.reading.notes:
                self._say_once(f"{reader.reading.name}: {note}")
        yield from self._once_only(settled)
        self._close_the_finished(found)

    def account(self) -> Iterator[str]:
        """What was left out on purpose since the start."""
        for reader in self._readers.values():
            for what, count in reader.reading.counts.items():
                if count > 0 and not what.startswith(("rows joined", "lines above")):
                    yield f"{reader.reading.name}: {what}: {count:,}"

    def _once_only(self, batch: Batch) -> Iterator[Batch]:
        """What was assembled depends on timing, so it is saved before it is sent.

        After a crash the very same events are sent again, and the pipeline drops the repeats.
        """
        if batch.read:
            self._state.set_unsent(batch)
            self._state.commit()
            yield batch
            self._state.set_unsent(Batch())
        self._state.commit()

    def _say_once(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self._say(text)

    def _scan(self) -> dict[_FileId, _Found]:
        found: dict[_FileId, _Found] = {}
        inodes = {cursor.inode for cursor in self._cursors.values()}
        for given in self._paths:
            for path, is_followed in self._files_of(given, inodes):
                with suppress(OSError):
                    status = path.stat()
                    file_id = status.st_dev, status.st_ino
                    is_wanted = is_followed or file_id not in found
                    if stat.S_ISREG(status.st_mode) and is_wanted:
                        stream = _stream_of(path if given.is_dir() else given)
                        found[file_id] = _Found(path, status, stream, is_followed, path == given)
        return found

    def _files_of(self, given: Path, inodes: set[int]) -> Iterator[tuple[Path, bool]]:
        if given.is_dir():
            for folder, folders, names in os.walk(given):
                folders[:] = [name for name in folders if self._is_data(Path(folder, name))]
                paths = (Path(folder, name) for name in names)
                yield from ((path, True) for path in paths if self._is_data(path))
            return
        yield given, True
        with suppress(OSError), os.scandir(given.parent) as entries:
            for entry in entries:
                is_alike = entry.name.startswith(given.stem) and self._is_data(Path(entry.path))
                if entry.name != given.name and (is_alike or entry.inode() in inodes):
                    yield given.with_name(entry.name), False

    def _is_data(self, path: Path) -> bool:
        if _UNFINISHED.fullmatch(path.name) or path.name.startswith(self._state.path.name):
            return False
        patterns = self._settings.ignore
        return not (ignored_files.by_path(path) or ignored_files.by_pattern(str(path), patterns))

    def _take_up(self, file_id: _FileId, file: _Found) -> Iterator[Batch]:
        """Open a file that is new or has changed, or send it whole if it cannot be tailed."""
        signature, since = self._changed.get(file_id, (None, 0.0))
        if signature != file.signature:
            since = time.monotonic()
            self._changed[file_id] = file.signature, since
        quiet_for = time.monotonic() - since
        blob = Blob(name_of(file.path), file.path, file.signature[0], self._settings.max_expansion)
        try:
            blob = blob.decompressed()
            if blob.packing and quiet_for < self._settle:
                return
            if self._start_tailing(file_id, file, blob.on_disk()):
                return
        except (Unusable, OSError):
            pass  # it is unfinished, or else reading it whole says what is wrong
        if not file.is_followed:
            if quiet_for >= tailing.QUIET_SECONDS:
                self._closed[file_id] = file.signature
        elif quiet_for >= self._settle:
            yield from self._whole_file(file_id, file, quiet_for)

    def _whole_file(self, file_id: _FileId, file: _Found, quiet_for: float) -> Iterator[Batch]:
        sources = []
        with suppress(InputError):  # it is empty, or has gone
            sources = find_sources([file.path], self._settings)
        is_doubtful = any(source.format.problem or source.format.form for source in sources)
        if is_doubtful and quiet_for < tailing.QUIET_SECONDS:
            return  # it may still be being written
        if any(map(_is_a_half_written_log, sources)):
            self._closed[file_id] = file.signature
            return
        new = [s for s in sources if not s.ignored and self._state.is_new_file(s.digest())]
        yield from merged(new)
        for source in new:
            for line in (source.description, *source.notes):
                self._say(f"{source.name}: {line}")
        self._closed[file_id] = file.signature

    def _start_tailing(self, file_id: _FileId, file: _Found, blob: Blob) -> bool:
        """False if it is not a file of lines. True also where there is nothing to do yet."""
        tail, is_kept = Tail(blob, file.stream), False
        try:
            is_known = tail.resume(self._cursors.values())
            if not (is_known or file.is_followed or self._was_rotated_unseen(file)):
                self._closed[file_id] = file.signature
                return True
            copied = (one.tail for one in self._open.values() if tail.is_start_of(one.tail))
            if tail.cursor.id is None and (original := next(copied, None)):
                if original.cursor.offset >= tail.size or not original.behind:
                    tail.skip_to_the_end()
                    self._save(tail)
                    self._closed[file_id] = file.signature
                return True
            if (reader := self._reader_for(tail, blob)) is None:
                return False
            tail.is_rotated |= not file.is_followed
            self._open[file_id] = _Open(tail, reader[0], file.path, reader[1], file.is_named)
            is_kept = True
            return True
        finally:
            if not is_kept:
                tail.close()

    def _was_rotated_unseen(self, file: _Found) -> bool:
        """A log that rotates twice while we are stopped leaves a copy that no cursor knows."""
        is_rotation = any(is_rotation_of(file.path.name, given) for given in self._paths)
        return is_rotation and file.status.st_mtime >= self._state.began - _RECENT_SECONDS

    def _reader_for(self, tail: Tail, blob: Blob) -> tuple[str, int] | None:
        """The name of its reader, and how many lines its header and titles take."""
        start = tail.bytes_at(0, _HEAD_BYTES)
        if wide_encoding(start):
            return None
        is_all, stream = len(start) == tail.size, tail.cursor.stream
        whole = max(
            tail.whole_part(start, form, at_end=is_all) for form in ("table", "fix", "json")
        )
        head = start[:whole].lstrip(b"\0")
        format = self._format_of(head, blob)
        name, header_lines = f"{format.form}:{stream}", 0
        if format.form == "table":
            lines = head.removeprefix(b"\xef\xbb\xbf").split(b"\n")
            dialect = dialect_of(lines, partial(layout_of, settings=self._settings))
            if not (dialect and any(map(any, dialect.header.sample))):
                return None  # its first rows will show how it writes dates and numbers
            layout, header_lines = dialect.header.layout, dialect.header.end
            # A vendor's units and sampling differ from file to file under one header.
            shape = replace(layout, guards={}) if layout.vendor else layout.headings
            name += f":{blake2b(repr(shape).encode(), digest_size=8).hexdigest()}"
        elif format.form is None:
            return (self._last_table[stream], 0) if self._goes_on_a_table(head, stream) else None
        if name not in self._readers:
            kept = head if format.form == "table" else b""
            self._add_reader(name, stream, format.form, kept)
            self._state.add_reader(name, stream, format.form, kept)
        self._say(f"{tail.name}: following {format.description} from line {tail.cursor.line:,}")
        return name, header_lines

    def _format_of(self, head: bytes, blob: Blob) -> Format:
        copy = blob.copy_of(io.BytesIO(head).read)
        found = list(recognise(copy, self._settings))
        return found[0][1] if len(found) == 1 and not found[0][0].packing else Format("", None)

    def _goes_on_a_table(self, head: bytes, stream: str) -> bool:
        """A writer whose table is truncated or rotated under it does not repeat the header."""
        table = (
            self._readers[self._last_table[stream]].table if stream in self._last_table else None
        )
        if table is None:
            return False
        cells = split(decode(head.split(b"\n")[0].rstrip(b"\r")), table.dialect.delimiter) or []
        at = table.dialect.header.layout.columns.get("ts", 0)
        return len(cells) == table.dialect.width and any(map(str.isdigit, cells[at]))

    def _save(self, tail: Tail) -> None:
        self._state.save(tail.cursor)
        self._cursors[tail.cursor.id] = tail.cursor

    def _read_on(self) -> tuple[Batch, set[str]]:
        """A chunk of each file, and the readers that were held back for others to catch up."""
        behind = {one.reader for one in self._open.values() if one.tail.behind}
        slowest = min((self._readers[name].newest for name in behind), default=0)
        held_back = {name for name in behind if self._readers[name].newest > slowest}
        batch, busy = Batch(), set(held_back)
        # A rotated copy is older than its log, and is read to its end first.
        for one in sorted(
            self._open.values(), key=lambda o: (not o.tail.is_rotated, o.tail.modified)
        ):
            if one.reader in busy:
                continue
            reader, tail = self._readers[one.reader], one.tail
            line, data = tail.read(reader.form)
            if tail.behind:
                busy.add(one.reader)
            if data:
                self._save(tail)
                if (titles := one.header_lines + 1 - line) > 0:
                    line, data = line + titles, b"".join(data.split(b"\n", titles)[titles:])
            if data:
                chunk = Chunk(time.time(), tail.name, tail.cursor.id or 0, line, data)
                batch.extend(reader.read(chunk))
            elif tail.cursor.offset < tail.size and tail.quiet_for > 6 * tailing.QUIET_SECONDS:
                self._say_once(f"{tail.name}: line {line:,} is unfinished, and waits for its end")
        return batch, held_back

    def _close_the_finished(self, found: dict[_FileId, _Found]) -> None:
        is_crowded = len(self._open) >= _MOST_OPEN
        for file_id, one in list(self._open.items()):
            tail, file = one.tail, found.get(file_id)
            tail.is_rotated |= file is None or file.path != one.path
            is_read = tail.cursor.offset >= tail.size
            is_idle = is_crowded or tail.is_unpacked_copy or tail.quiet_for > _IDLE_SECONDS
            if is_read and is_idle and (tail.is_rotated or not one.is_named):
                if file:
                    is_copy = tail.is_unpacked_copy
                    self._closed[file_id] = (
                        file.signature if is_copy else (tail.size, tail.modified)
                    )
                self._open.pop(file_id).tail.close()
        self._closed = {key: value for key, value in self._closed.items() if key in found}
        self._changed = {key: value for key, value in self._changed.items() if key in found}


def _is_a_half_written_log(source: Source) -> bool:
    """It could be tailed, if its first line had an end."""
    if source.format.form not in ("fix", "json") or source.blob.packing:
        return False
    start = source.blob.head(_HEAD_BYTES)
    return not (b"\n" in start or b"\r" in start or wide_encoding(start))


def _stream_of(path: Path) -> str:
    return name_of(path.parent.resolve() / unrotated(path.name))
