"""Paths to sources: every file under them is either read, refused or named as ignored."""

import io
import os
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from cleancross.errors import InputError
from cleancross.feeds import bundle, ignored_files, json_lines
from cleancross.feeds.blobs import Blob, Unusable
from cleancross.feeds.recognise import recognise
from cleancross.feeds.rotation import unrotated
from cleancross.feeds.settings import FileSettings
from cleancross.feeds.source import Format, Source, ignored, refused

__all__ = ["FileSettings", "Source", "find_sources"]


def find_sources(
    paths: Iterable[str | os.PathLike[str]], files: FileSettings | None = None
) -> list[Source]:
    """In the order given; within a folder or archive, by name. `-` is standard input."""
    settings = files or FileSettings()
    given = [Path(path) for path in paths]
    for path in given:
        if str(path) != "-" and not path.exists():
            raise InputError(f"{name_of(path)}: no such file or folder")
    seen: set[Path] = set()
    found = [one for path in given for one in _walk(path, settings, seen, named=True)]
    rotated = _rotated_logs(found)
    sources = [Source(blob, rotated.get(blob.name, format), settings) for blob, format in found]
    if all(source.ignored for source in sources):
        why = "".join(f"; {source.name} was {source.description}" for source in sources[:3])
        raise InputError(f"nothing to read in {', '.join(map(name_of, given)) or 'no paths'}{why}")
    return sources


def _rotated_logs(found: list[tuple[Blob, Format]]) -> dict[str, Format]:
    """By name, the FIX logs that are parts of one."""
    logs: defaultdict[Path, list[tuple[Blob, Format]]] = defaultdict(list)
    for blob, format in found:
        if format.form == "fix":
            path = Path(blob.name)
            logs[path.parent / unrotated(path.name)].append((blob, format))
    formats: dict[str, Format] = {}
    for parts in (parts for parts in logs.values() if len(parts) > 1):
        from cleancross.feeds.fix.log import with_neighbours

        formats |= {blob.name: format for blob, format in with_neighbours(parts)}
    return formats


def name_of(path: Path) -> str:
    """Printable, even where its bytes are not UTF-8."""
    return os.fsencode(path).decode(errors="backslashreplace")


def _walk(
    path: Path, settings: FileSettings, seen: set[Path], *, named: bool = False
) -> Iterator[tuple[Blob, Format]]:
    blob = Blob(name_of(path), path, 0, settings.max_expansion)
    real = Path(os.path.realpath(path))
    if real in seen:
        return
    what = ignored_files.by_pattern(blob.name, settings.ignore)
    if what := what or (None if named else ignored_files.by_path(path)):
        yield blob, ignored(what)
        return
    seen.add(real)
    try:
        if str(path) == "-":
            yield from recognise(blob.copy_of(sys.stdin.buffer.read), settings)
        elif bundle.is_bundle(path) and not named:
            yield (
                blob,
                ignored("an evidence bundle; check it by itself, so that its policy applies"),
            )
        elif bundle.is_bundle(path):
            events = io.BytesIO(bundle.read_bundle(path)[bundle.EVENTS])
            copy = replace(blob, name=f"{blob.name}/{bundle.EVENTS}").copy_of(events.read)
            yield copy, Format("an evidence bundle, unchanged since export", json_lines.read_lines)
        elif path.is_dir():
            for child in sorted(path.iterdir()):
                yield from _walk(child, settings, seen)
        elif path.is_file() or not path.exists():
            sized = Blob(blob.name, path, path.stat().st_size, settings.max_expansion)
            yield from recognise(sized, settings)
        elif named:
            with path.open("rb") as pipe:
                yield from recognise(blob.copy_of(pipe.read), settings)
        else:
            yield blob, refused(Unusable("not a regular file"))
    except OSError as error:
        yield blob, refused(blob.failure(error))
