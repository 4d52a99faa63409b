"""Settings from flags, then CLEANCROSS_* variables, then a TOML file.

Each part of the product declares its own section as a pydantic model and asks for it here.
"""

import json
import logging
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from cleancross.errors import SettingsError

SECTIONS = (
    "policy",
    "owners",
    "rulebook",
    "files",
    "store",
    "kafka",
    "registry",
    "live",
    "webhook",
    "console",
    "cases",
)

log = logging.getLogger(__name__)

# Variables that stand for a flag, and those that Kubernetes sets for a service of our name.
_NOT_A_KEY = re.compile(
    r"CLEANCROSS_(CONFIG|STORE|KAFKA|PREFIX|ROLE|METRICS|LOG_FORMAT|(\w+_)?(SERVICE_\w+|PORT\w*))"
)


class Section(BaseModel):
    """A misspelt key is an error: a threshold that is silently ignored hides breaches."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, allow_inf_nan=False)


SectionT = TypeVar("SectionT", bound=Section)


@dataclass(frozen=True)
class Settings:
    tables: Mapping[str, Any] = field(default_factory=dict, repr=False)
    environment: Mapping[str, str] = field(default_factory=dict, repr=False)
    path: Path | None = None
    _warned_of: set[str] = field(default_factory=set, repr=False, compare=False)

    @classmethod
    def load(cls, path: str | os.PathLike[str] | None = None) -> Self:
        environment = {k: v for k, v in os.environ.items() if k.startswith("CLEANCROSS_")}
        path = path or environment.get("CLEANCROSS_CONFIG")
        if not path:
            return cls({}, environment)
        try:
            data = Path(path).read_bytes()
            # Windows editors and PowerShell write UTF-16, or UTF-8 with a byte order mark.
            tables = tomllib.loads(data.decode(json.detect_encoding(data)))
        except OSError as error:
            raise SettingsError(f"{path}: {error.strerror}") from None
        except UnicodeDecodeError:
            raise SettingsError(f"{path}: not UTF-8 or UTF-16 text; save it as UTF-8") from None
        except tomllib.TOMLDecodeError as error:
            raise SettingsError(f"{path}: not valid TOML: {error}") from None
        for name, table in tables.items():
            if name not in SECTIONS or not isinstance(table, dict):
                known = ", ".join(f"[{section}]" for section in SECTIONS)
                raise SettingsError(f"{path}: '{name}' is not a section. The sections are {known}")
        return cls(tables, environment, Path(path))

    def section(self, name: str, model: type[SectionT], /, **flags: object) -> SectionT:
        """Build one section. A flag that is None was not given."""
        self._warn_of_misspellings(
            name, [v for k in model.model_fields for v in _variables(name, k)]
        )
        values = dict(self.tables.get(name, {}))
        origins = {key: f"{self.path}: [{name}] {key}" for key in values}
        if name == "policy" and "owners" in self.tables:
            # A section of its own in the file, but part of the policy that a finding records.
            values["owners"], origins["owners"] = self.tables["owners"], f"{self.path}: [owners]"
        for key in model.model_fields:
            for variable in _variables(name, key):
                if variable in self.environment:
                    values[key] = _from_text(self.environment[variable])
                    origins[key] = variable
        for key, value in flags.items():
            if value is not None:
                values[key] = value
                origins[key] = "--" + key.replace("_", "-")
        try:
            return model.model_validate(values)
        except ValidationError as error:
            # Values are left out of the message, since one may be a secret.
            problem = error.errors(include_input=False)[0]
            key, *inner = [str(part) for part in problem["loc"]] or [""]
            where = ".".join([origins.get(key, f"[{name}] {key}".strip()), *inner])
            cause = problem["msg"].removeprefix("Value error, ")
            if problem["type"] == "extra_forbidden":
                cause = "no such setting"
            raise SettingsError(f"{where}: {cause}") from None

    def _warn_of_misspellings(self, section: str, known: list[str]) -> None:
        """Only a warning, since the environment is not ours alone."""
        for variable in sorted(self.environment.keys() - known - self._warned_of):
            word = variable.split("_")[1].lower()
            if (word if word in SECTIONS else "policy") == section and not _NOT_A_KEY.fullmatch(
                variable
            ):
                self._warned_of.add(variable)
                guess = "".join(
                    f"; did you mean {v}?" for v in get_close_matches(variable, known, 1, 0.85)
                )
                log.warning("%s is not a setting, and is ignored%s", variable, guess)


def _variables(section: str, key: str) -> list[str]:
    """The names that set a key, weakest first. Policy keys need no section."""
    names = [key] if section == "policy" else []
    return [f"CLEANCROSS_{name}".upper() for name in (*names, f"{section}_{key}")]


def _from_text(text: str) -> object:
    if text.startswith(("[", "{")):
        try:
            return json.loads(text)
        except ValueError:
            pass
    return text
