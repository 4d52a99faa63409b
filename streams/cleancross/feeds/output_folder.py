"""A folder of generated files that is replaced whole, and only once the new ones are complete."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from cleancross.errors import CleancrossError


@contextmanager
def replacing(folder: Path, what: str, is_ours: Callable[[Path], bool]) -> Iterator[Path]:
    """Gives a draft folder to write in. A folder that holds anything but `what` is refused."""
    if folder.exists() and not folder.is_dir():
        raise CleancrossError(f"{folder} is a file; give a folder to write to")
    folder.mkdir(parents=True, exist_ok=True)
    earlier = [path for path in sorted(folder.iterdir()) if not path.name.startswith(".")]
    for path in earlier:
        if not (path.is_file() and is_ours(path)):
            raise CleancrossError(
                f"{folder} holds {path.name}, which is not {what}; give a new or empty folder"
            )
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as draft:
        yield Path(draft)
        for path in earlier:
            path.unlink()
        for path in Path(draft).iterdir():
            path.rename(folder / path.name)
