"""Files that lie beside data and hold no events. They are named as ignored, not refused."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

_NAMES = {
    "a system file": r"\.ds_store|\._.*|__macosx|thumbs\.db|desktop\.ini|_success|\..*\.crc"
    r"|_(common_)?metadata|\.git.*|\.ipynb_checkpoints",
    "an editor's lock file": r"~\$.*|\.~lock\..*|\..*\.sw[op]",
    "documentation": r"(readme|licen[cs]e)(\.(txt|pdf|html))?|.*\.md",
    "checksums": r"(md5|sha\d+)sums|.*\.(md5|sha\d+)",
    "the simulator's list of what was planted": r"planted\.jsonl",
    "settings, which only --config reads": r".*\.toml",
    "Databento's description of a download": r"(manifest|metadata|condition|symbology)\.json"
    r"|symbology\.csv",
}


def by_name(name: str) -> str | None:
    return next((what for what, names in _NAMES.items() if re.fullmatch(names, name.lower())), None)


def by_path(path: Path) -> str | None:
    if (path / "metadata").is_dir() and (path / "store").is_dir():
        return "an embedded store"
    return by_name(path.name)


def by_pattern(name: str, patterns: Sequence[str]) -> str | None:
    spellings = (name.lower(), PurePosixPath(name.lower()).name)
    for pattern in patterns:
        if any(fnmatchcase(spelling, pattern.lower()) for spelling in spellings):
            return f"it matches --ignore {pattern}"
    return None
