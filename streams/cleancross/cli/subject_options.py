"""Options that say which subjects are meant."""

from collections.abc import Callable
from typing import TypeVar, get_args

import click

from cleancross.investigation.wording import parse_day
from cleancross.model.findings import SubjectType

T = TypeVar("T")
Command = Callable[..., None]


def explained(parse: Callable[[str], T]) -> Callable[[str], T]:
    """As an option's type. Of a plain ValueError, click would show the value and not the cause."""

    def convert(text: str) -> T:
        try:
            return parse(text)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return convert


DAY = explained(parse_day)


def subject_options(command: Command) -> Command:
    kinds = click.Choice(get_args(SubjectType))
    for option in (
        click.option("--type", "kind", type=kinds, help="If several types have that id."),
        click.option("--venue", metavar="VENUE", help="If several venues have that id."),
        click.option("--day", type=DAY, metavar="DAY", help="If several days have that id."),
    ):
        command = option(command)
    return command
