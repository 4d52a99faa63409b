"""The built-in tables as plain data. Events need two of them: the roots and the kinds of cross."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Any


@cache
def built_in_tables() -> dict[str, Any]:
    """Every file of the `data` folder. Rows of one table may be spread over several files."""
    tables: dict[str, Any] = {}
    for file in sorted(files("cleancross").joinpath("data").iterdir(), key=lambda f: f.name):
        if file.name.endswith(".toml"):
            for name, value in tomllib.loads(file.read_text("utf-8")).items():
                tables[name] = tables.get(name, []) + value if isinstance(value, list) else value
    return tables


@cache
def cross_kinds() -> dict[str, str]:
    """Each `kind` that a cross may have, and what it is called."""
    return {row["kind"]: row["name"] for row in built_in_tables()["kinds"]}
