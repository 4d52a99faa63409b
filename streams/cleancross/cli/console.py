"""`cleancross console`"""

import signal
import sys
import threading

import click
import tomli_w

from cleancross.cli.options import config_option, store_option
from cleancross.cli.output import say
from cleancross.console.options import DEFAULT_ADDRESS, ConsoleSettings
from cleancross.console.passwords import hash_secret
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
@config_option
def command(store: str | None, listen: str | None, user: str | None, settings: Settings) -> None:
    """Serve the analyst's console until Ctrl-C.

    On any address but loopback it needs named users or a trusted proxy, in [console]. While
    `cleancross run` has an embedded store open, give that command --console instead.
    """
    if user is not None:
        click.echo(_user_line(user), nl=False)
        return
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


def _user_line(name: str) -> str:
    if not name.strip() or ":" in name:
        raise click.UsageError("a user's name cannot be empty or hold a colon")
    if sys.stdin.isatty():
        secret = click.prompt("Secret", hide_input=True, confirmation_prompt=True, err=True)
    else:
        secret = sys.stdin.readline().rstrip("\r\n")
    if len(secret) < SHORTEST_SECRET:
        raise click.UsageError(f"a secret has at least {SHORTEST_SECRET} characters")
    return tomli_w.dumps({name: hash_secret(secret)})
