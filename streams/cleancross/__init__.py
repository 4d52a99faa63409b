"""Surveillance of crosses in US listed options.

The names below are the whole public API. They are imported when first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cleancross.errors import CleancrossError
    from cleancross.judging.api import Report, check
    from cleancross.model.findings import Finding

__all__ = ["CleancrossError", "Finding", "Report", "check"]

_MODULES = {
    "CleancrossError": "errors",
    "Finding": "model.findings",
    "Report": "judging.api",
    "check": "judging.api",
}


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # else a type checker would accept any name

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
