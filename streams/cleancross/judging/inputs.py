"""What to read and what to judge it by. An evidence bundle brings its own policy and subject."""

import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from cleancross.errors import InputError
from cleancross.feeds import bundle
from cleancross.feeds.files import FileSettings, Source, find_sources
from cleancross.model.policy import Policy
from cleancross.model.times import format_time, parse_time
from cleancross.rules.rulebook import Rulebook
from cleancross.settings import Settings


class BundleScope(NamedTuple):
    """The subjects for which a bundle holds every event. Its other events are their context."""

    since: int
    until: int
    orders: bool


@dataclass(frozen=True)
class Inputs:
    sources: list[Source]
    policy: Policy
    rulebook: Rulebook
    notes: list[str]
    scope: BundleScope | None = None


def find_inputs(
    paths: Iterable[str | os.PathLike[str]],
    settings: Settings,
    files: FileSettings | None,
    policy_flags: Mapping[str, object],
) -> Inputs:
    given = [Path(path) for path in paths]
    bundles = list(filter(bundle.is_bundle, given))
    if len(bundles) > 1:
        raise InputError("each evidence bundle has its own policy: check them one at a time")
    if bundles:
        others = [path for path in given if path not in bundles]
        return _with_bundle(bundles[0], others, settings, files, policy_flags)
    policy = settings.section("policy", Policy, **policy_flags)
    rulebook = Rulebook.from_settings(settings)
    sources = find_sources(given, files or settings.section("files", FileSettings))
    return Inputs(sources, policy, rulebook, [])


def _with_bundle(
    path: Path,
    others: list[Path],
    settings: Settings,
    files: FileSettings | None,
    policy_flags: Mapping[str, object],
) -> Inputs:
    own, _ = bundle.bundle_settings(path, Settings(path=path))
    settings, _ = bundle.bundle_settings(path, settings)
    policy = settings.section("policy", Policy, **policy_flags)
    rulebook = Rulebook.from_settings(settings)
    recorded = own.section("policy", Policy)
    changed = [key for key in Policy.model_fields if getattr(policy, key) != getattr(recorded, key)]
    if rulebook.overrides != Rulebook.from_settings(own).overrides:
        changed.append("the rulebook")
    notes = [
        f"{path} is an evidence bundle. Its checksums match, and it was judged by its own policy"
        + (f", except for your settings of {', '.join(changed)}." if changed else ".")
    ]
    sources = find_sources([path, *others], files or settings.section("files", FileSettings))
    scope = _scope(path)
    if scope:
        span = " to ".join(dict.fromkeys(map(format_time, (scope.since, scope.until))))
        notes.append(f"Only its subjects at {span} are shown; its other events are their context.")
    return Inputs(sources, policy, rulebook, notes, scope)


def _scope(path: Path) -> BundleScope | None:
    manifest = json.loads(bundle.read_bundle(path)[bundle.MANIFEST])
    if "since" not in manifest:
        return None
    try:
        since, until = parse_time(manifest["since"]), parse_time(manifest.get("until"))
    except ValueError as error:
        raise InputError(f"{path}: {bundle.MANIFEST}: since and until: {error}") from None
    return BundleScope(since, until, bool(manifest.get("orders", True)))
