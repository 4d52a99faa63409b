"""The evidence bundle's format: a folder or a zip file that `check` can judge by itself."""

import hashlib
import io
import json
import tomllib
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from cleancross.errors import InputError
from cleancross.settings import Settings

VERSION = 2  # adds sampled quotes, sessions and owners, which a reader of 1 would misread
MANIFEST = "cleancross-bundle.json"
EVENTS = "events.jsonl"
POLICY = "policy.toml"
CHECKSUMS = "SHA256SUMS"


def is_bundle(path: Path) -> bool:
    if path.is_dir():
        return (path / MANIFEST).is_file()
    if path.suffix.lower() != ".zip" or not path.is_file():
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return MANIFEST in archive.namelist()
    except zipfile.BadZipFile:
        return False


def read_bundle(path: Path) -> dict[str, bytes]:
    """Every file that the checksums list, once each has been found unchanged."""
    files = {}
    for number, line in enumerate(_read(path, CHECKSUMS).decode(errors="replace").splitlines(), 1):
        digest, _, name = line.partition("  ")
        if not name or Path(name).name != name:
            raise InputError(f"{path}: line {number} of {CHECKSUMS} is not a checksum and a name")
        files[name] = _read(path, name)
        if hashlib.sha256(files[name]).hexdigest() != digest:
            raise InputError(f"{path}: {name} has changed since the bundle was exported")
    for name in (MANIFEST, EVENTS, POLICY):
        if name not in files:
            raise InputError(f"{path}: {CHECKSUMS} does not list {name}")
    try:
        version = json.loads(files[MANIFEST])["version"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: {MANIFEST} does not give the bundle's version") from None
    if version not in (1, VERSION):
        raise InputError(f"{path}: a version {version!r:.20} bundle needs a newer cleancross")
    return files


def _read(path: Path, name: str) -> bytes:
    try:
        if path.is_dir():
            return (path / name).read_bytes()
        with zipfile.ZipFile(path) as archive:
            return archive.read(name)
    except (FileNotFoundError, KeyError):
        raise InputError(f"{path}: the bundle has lost {name}") from None
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(f"{path}: {name} is damaged: {error}") from None


def bundle_settings(path: Path, settings: Settings) -> tuple[Settings, list[str]]:
    """The bundle's policy and rulebook under the user's own, and the keys that this changed."""
    try:
        own = tomllib.loads(read_bundle(path)[POLICY].decode())
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: {POLICY} is not valid TOML: {error}") from None
    tables = dict(settings.tables)
    changed = []
    for section in ("policy", "rulebook"):
        recorded, given = own.get(section, {}), tables.get(section, {})
        changed += [f"[{section}] {key}" for key in given if given[key] != recorded.get(key)]
        tables[section] = recorded | given
    return replace(settings, tables=tables), changed


def with_checksums(files: Mapping[str, bytes]) -> dict[str, bytes]:
    """The files, and a list of them that `sha256sum --check` reads."""
    lines = (f"{hashlib.sha256(files[name]).hexdigest()}  {name}\n" for name in sorted(files))
    return {**files, CHECKSUMS: "".join(lines).encode()}


def zipped(files: Mapping[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()
