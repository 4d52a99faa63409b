"""The names that a log takes as it is rotated."""

import re
from pathlib import PurePath

_MARK = r"[._-](\d[\d._T-]*(?<![._-])|old|bak)"
_PACKING = r"\.(gz|zst|bz2|xz)"


def unrotated(name: str) -> str:
    """The same for `fix.log`, `fix.log.2.gz` and `fix-20210106.log`."""
    return re.sub(_MARK, "", re.sub(f"{_PACKING}$", "", name))


def is_rotation_of(name: str, log: PurePath) -> bool:
    forms = ((log.name, ""), (log.stem, log.suffix))
    patterns = (f"{re.escape(start)}{_MARK}{re.escape(end)}({_PACKING})?" for start, end in forms)
    return any(re.fullmatch(pattern, name) for pattern in patterns)
