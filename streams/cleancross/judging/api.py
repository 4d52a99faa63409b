"""`cleancross.check`, for programs and notebooks."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from cleancross.errors import CleancrossError
from cleancross.feeds.settings import FileSettings
from cleancross.judging.files import FileReport, check_files
from cleancross.model.findings import Finding
from cleancross.model.records import Reject, Tally
from cleancross.settings import Settings

StrPath = str | os.PathLike[str]


@dataclass(frozen=True, kw_only=True)
class Report:
    """What `check` found, and what became of every record."""

    findings: list[Finding] = field(repr=False)  # by time, subject and check
    order_passes: dict[str, int] = field(repr=False)  # by check: counted instead of listed
    rejects: list[Reject] = field(repr=False)
    files: list[FileReport] = field(repr=False)
    notes: list[str] = field(repr=False)
    tally: Tally
    exit_code: int  # that of the command

    @property
    def failures(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.outcome == "fail"]

    @property
    def undetermined(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.outcome == "undetermined"]


def check(
    *paths: StrPath,
    store: StrPath | None = None,
    config: StrPath | None = None,
    policy: Mapping[str, Any] | None = None,
    files: Mapping[str, Any] | None = None,
) -> Report:
    """Judge files, folders or an evidence bundle, as `cleancross check` does.

    Nothing is kept unless `store` names a folder or a clickhouse:// URL. `policy` and `files` hold
    keys of those sections, and win over CLEANCROSS_* variables and the TOML file `config`.
    Raises `CleancrossError` where the command would exit with 2.
    """
    settings = Settings.load(config)
    reading = settings.section("files", FileSettings, **(files or {}))
    location = None if store in (None, "none") else os.fspath(store or "")
    try:
        with check_files(
            paths, settings, store=location, files=reading, policy_flags=policy
        ) as checked:
            results = checked.results
            return Report(
                findings=list(results.findings()),
                order_passes=checked.order_passes,
                rejects=list(results.rejects()),
                files=checked.files,
                notes=checked.notes,
                tally=results.tally,
                exit_code=checked.exit_code,
            )
    except OSError as error:
        raise CleancrossError(str(error)) from error
