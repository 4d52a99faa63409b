"""The command line. Each command is the `command` of its own module, imported only when run."""

import gc
import importlib
import os
import sys
from difflib import get_close_matches
from typing import Any

import click

from cleancross.errors import CleancrossError

COULD_NOT_RUN = 2

# Summaries live here so that --help imports no command.
COMMANDS = {
    "Judge": {
        "demo": "Simulate a day with planted breaches, judge it and store it.",
        "check": "Judge files or folders.",
        "inspect": "Show what files would be taken for, without judging them.",
        "findings": "Show the current findings in a store.",
        "rules": "List the checks, their paragraphs and their sources.",
    },
    "Run live": {
        "doctor": "Test a live set-up, changing nothing.",
        "run": "Run the live pipeline on Kafka.",
        "publish": "Send files to the Kafka topics.",
        "status": "Show lag, feeds and the reconciliation of a live pipeline.",
        "rejects": "List, export or resend rejected records.",
        "gaps": "List spans of lost input, or mark one as published again.",
    },
    "Investigate": {
        "console": "Serve the analyst's console.",
        "investigate": "Tell the story of a cross or order, and export its evidence.",
        "case": "Assign, annotate, close and verify cases.",
        "replay": "Judge archived events again under another policy.",
        "report": "Write a day's supervisory report.",
    },
    "Prepare": {
        "simulate": "Write a simulated trading day to files or Kafka.",
        "positions": "Write each firm's compression position file.",
        "penny": "Compute Penny Interval Program membership.",
    },
}


class LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for section in COMMANDS.values() for name in section]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = importlib.import_module(f"{__name__}.{cmd_name}").command
        return command

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        names = self.list_commands(ctx)
        if args[0] not in names and not ctx.resilient_parsing:
            for guess in get_close_matches(args[0], names, 1):
                ctx.fail(f"No such command {args[0]!r}. Did you mean {guess!r}?")
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, section in COMMANDS.items():
            with formatter.section(title):
                formatter.write_dl(list(section.items()))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            # The reader, such as `head`, has seen enough.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(141)
        except KeyboardInterrupt:
            ctx.exit(130)
        except (CleancrossError, OSError) as error:
            click.echo(f"cleancross: {error}", err=True)
        except (click.ClickException, click.exceptions.Exit, click.Abort):
            raise
        except Exception:
            # Python would exit with 1, which callers read as "a check failed".
            sys.excepthook(*sys.exc_info())
        raise click.exceptions.Exit(COULD_NOT_RUN)


@click.group(cls=LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="cleancross", message="cleancross %(version)s")
@click.option("--config", metavar="FILE", help="Settings in TOML. Commands take it too.")
@click.pass_context
def main(ctx: click.Context, config: str | None) -> None:
    """Surveillance of crosses in US listed options, from files or from Kafka.

    Start with `cleancross demo`.
    """
    ctx.meta["config"] = config
    # Events hold no cycles, and Python's default would scan millions of them again and again.
    gc.set_threshold(50_000, 20, 100)
    # A thread in Arrow, NumPy or Kafka calls needs the GIL often, and would wait 5 ms each time.
    sys.setswitchinterval(0.0005)
