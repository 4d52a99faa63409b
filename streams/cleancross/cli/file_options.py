"""The options of every command that reads users' files."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import click

from cleancross.feeds.settings import FileSettings

Result = TypeVar("Result")

_OPTIONS: dict[str, dict[str, Any]] = {
    "timezone": {
        "metavar": "ZONE",
        "help": "The zone of times that have no offset: America/New_York, UTC or -05:00.",
    },
    "epoch_unit": {
        "type": click.Choice(["s", "ms", "us", "ns"]),
        "help": "The unit of times since 1970 that are too small to be nanoseconds.",
    },
    "date_order": {
        "type": click.Choice(["mdy", "dmy", "ymd"], case_sensitive=False),
        "help": "How to read a date like 03/04/2021.",
    },
    "decimal_mark": {
        "type": click.Choice([".", ","]),
        "help": "How to read a number like 1,234.",
    },
    "allow_rounded_times": {
        "is_flag": True,
        "help": "Take times that a spreadsheet has rounded as they stand.",
    },
    "encoding": {
        "metavar": "NAME",
        "help": "The encoding of text that is not UTF-8, UTF-16 or Windows-1252.",
    },
    "ignore": {
        "metavar": "PATTERN",
        "multiple": True,
        "help": "Leave out files, folders or sheets named like this: '*.pdf'. May be repeated.",
    },
    "ignore_columns": {
        "metavar": "HEADING",
        "multiple": True,
        "help": "A column that has no bearing on any verdict. May be repeated.",
    },
    "firm": {
        "metavar": "NAME",
        "help": "Your firm, for futures blotters and drop copies that give a side and no firm.",
    },
}


def file_options(command: Callable[..., Result]) -> Callable[..., Result]:
    """Give a command `files: FileSettings`. The command needs `config_option` too."""

    @functools.wraps(command)
    def with_files(*args: Any, **arguments: Any) -> Result:
        flags = {name: arguments.pop(name) or None for name in _OPTIONS}
        files = arguments["settings"].section("files", FileSettings, **flags)
        return command(*args, files=files, **arguments)

    for name, attributes in reversed(_OPTIONS.items()):
        flag = "--" + name.replace("_", "-").replace("columns", "column")
        click.option(flag, name, **attributes)(with_files)
    return with_files
