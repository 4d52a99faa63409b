"""`cleancross console`"""

import json
import signal
import sys
import threading
from collections.abc import Mapping, Sequence

import click
import tomli_w

from cleancross.cli.options import config_option, store_option
from cleancross.cli.output import say
from cleancross.console.credentials import hash_secret, hash_token, new_token
from cleancross.console.options import DEFAULT_ADDRESS, ConsoleSettings
from cleancross.investigation.users import ROLES
from cleancross.settings import Settings

SHORTEST_SECRET = 8


@click.command()
@store_option
@click.option(
    "--listen", metavar="HOST:PORT", help=f"Where to serve.  [default: {DEFAULT_ADDRESS}]"
)
@click.option(
    "--hash-secret",
    "user",
    metavar="NAME",
    help="Ask for a user's secret, print the line for [console.users], and exit.",
)
@click.option(
    "--new-token",
    "token_name",
    metavar="NAME",
    help="Make an API token, print it and the line for [console.tokens], and exit.",
)
@click.option("--role", type=click.Choice(ROLES), help="Of that user or token.  [default: analyst]")
@click.option("--firm", "firms", metavar="FIRM", multiple=True, help="Limit it to this firm.")
@config_option
def command(
    store: str | None,
    listen: str | None,
    user: str | None,
    token_name: str | None,
    role: str | None,
    firms: Sequence[str],
    settings: Settings,
) -> None:
    """Serve the analyst's console and its JSON API until Ctrl-C.

    On any address but loopback it needs named users, a trusted proxy or tokens, in [console].
    While `cleancross run` has an embedded store open, give that command --console instead.
    """
    rights = {name: value for name, value in (("role", role), ("firms", list(firms))) if value}
    if user is not None and token_name is not None:
        raise click.UsageError("give --hash-secret or --new-token, not both")
    if user is not None:
        hashed = _hashed_secret(user)
        click.echo(_line(user, {"secret": hashed, **rights} if rights else hashed))
        return
    if token_name is not None:
        _print_token(token_name, rights)
        return
    if rights:
        raise click.UsageError("--role and --firm go with --hash-secret or --new-token")
    from cleancross.console.server import serve_in_background
    from cleancross.store import open_store

    ConsoleSettings.load(settings, listen)  # a refusal need not wait for the store to open
    stop = threading.Event()
    with (
        open_store(store, settings, create=False) as opened,
        serve_in_background(opened, settings, listen) as url,
    ):
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stop.set())
        say(f"The console for {opened.name} is at {url} (Ctrl-C stops it)")
        while not stop.wait(1):
            pass


def _print_token(name: str, rights: Mapping[str, object]) -> None:
    """The token goes to stderr, so that appending stdout to the settings never stores it."""
    if not name.strip():
        raise click.UsageError("a token's name cannot be empty")
    token = new_token()
    say("The token is shown only now. Send it as `Authorization: Bearer TOKEN`:", err=True)
    click.echo(token, err=True)
    say("Its line for [console.tokens]:", err=True)
    click.echo(_line(name, {"hash": hash_token(token), **rights}))


def _line(name: str, value: str | Mapping[str, object]) -> str:
    """One line of TOML. tomli-w writes no inline table, but JSON spells these values alike."""
    key = tomli_w.dumps({name: 0}).removesuffix(" = 0\n")
    if isinstance(value, str):
        return f'{key} = "{value}"'
    fields = (f"{field} = {json.dumps(item, ensure_ascii=False)}" for field, item in value.items())
    return f"{key} = {{ {', '.join(fields)} }}"


def _hashed_secret(name: str) -> str:
    if not name.strip() or ":" in name:
        raise click.UsageError("a user's name cannot be empty or hold a colon")
    if sys.stdin.isatty():
        secret = click.prompt("Secret", hide_input=True, confirmation_prompt=True, err=True)
    else:
        secret = sys.stdin.readline().rstrip("\r\n")
    if len(secret) < SHORTEST_SECRET:
        raise click.UsageError(f"a secret has at least {SHORTEST_SECRET} characters")
    return hash_secret(secret)
