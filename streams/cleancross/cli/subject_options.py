"""Options that say which subjects are meant, and who acts on them."""

from collections.abc import Callable
from typing import TypeVar, get_args

import click

from cleancross.console.options import ConsoleSettings
from cleancross.investigation.users import LOCAL, User
from cleancross.investigation.wording import parse_day
from cleancross.model.findings import SubjectType
from cleancross.settings import Settings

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


actor_option = click.option(
    "--as", "actor", metavar="NAME", help="Who acts.  [default: your login]"
)


def acting_as(actor: str | None, settings: Settings) -> tuple[User, str]:
    """The user, and how the history says that they came. A console user keeps their rights."""
    name = LOCAL.name if actor is None else actor.strip()
    via = "command line" if name == LOCAL.name else f"command line, logged in as {LOCAL.name}"
    console = settings.section("console", ConsoleSettings)
    account = console.users.get(name)
    return console.user_with(name, account) if account else User(name), via


def subject_options(command: Command) -> Command:
    kinds = click.Choice(get_args(SubjectType))
    for option in (
        click.option("--type", "kind", type=kinds, help="If several types have that id."),
        click.option("--venue", metavar="VENUE", help="If several venues have that id."),
        click.option("--day", type=DAY, metavar="DAY", help="If several days have that id."),
    ):
        command = option(command)
    return command
