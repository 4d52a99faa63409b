"""Options that tell apart the subjects that share an id."""

from collections.abc import Callable
from typing import get_args

import click

from cleancross.console.wording import parse_day
from cleancross.model.findings import SubjectType

Command = Callable[..., None]


def subject_options(command: Command) -> Command:
    kinds = click.Choice(get_args(SubjectType))
    for option in (
        click.option("--type", "kind", type=kinds, help="If several types have that id."),
        click.option("--venue", metavar="VENUE", help="If several venues have that id."),
        click.option("--day", type=parse_day, metavar="DAY", help="If several days have that id."),
    ):
        command = option(command)
    return command
