"""`cleancross check`"""

import functools
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import Any

import click

from cleancross.cli.file_options import file_options
from cleancross.cli.finding_output import Overview, limit_option, write_findings
from cleancross.cli.options import config_option, store_option
from cleancross.cli.output import count_of, format_option, progress_bar, say
from cleancross.feeds.bundle import is_bundle
from cleancross.feeds.settings import FileSettings
from cleancross.judging.files import Checked, check_files
from cleancross.model.policy import Policy
from cleancross.settings import Settings

_REJECTS_SHOWN = 10
_FILES_SHOWN = 30

_POLICY_FLAGS = {
    "futures_window_seconds": "How far an RFC's futures may be from it, either side.",
    "quantity_tolerance": "How far the futures may be from the combos' size, as a share.",
    "stale_after_seconds": "A feed that is silent for longer proves nothing.",
    "clock_tolerance_ms": "A failure that would pass this close by is marked marginal.",
    "list_valid_days": "How long a firm's position list counts.",
    "round_trip_seconds": "How soon a reversed RFC is a round trip.",
    "cancel_grace_seconds": "How long a venue has to cancel a slid Post Only order.",
    "orders_stale_after_seconds": "An orders feed that is silent for longer proves nothing.",
    "futures_price_tolerance": "How far a future may be from the combo's forward, as a share.",
}


def policy_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command an argument for each of these `Policy` keys: None unless its flag is given."""
    partial = "The orders are only some of the venue's, so an absent order proves nothing."
    click.option("--orders-feed-partial", is_flag=True, default=None, help=partial)(command)
    own = "A member's own firms, whose orders, lists and futures are all that it sees."
    click.option("--own-firms", metavar="FIRM,...", help=own)(command)
    for name, meaning in reversed(_POLICY_FLAGS.items()):
        described = f"{meaning}  [default: {Policy.model_fields[name].default:g}]"
        click.option("--" + name.replace("_", "-"), metavar="N", help=described)(command)
    return command


@click.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@store_option
@format_option
@limit_option
@config_option
@file_options
@policy_options
def command(
    paths: tuple[str, ...],
    store: str | None,
    output_format: str,
    limit: int,
    settings: Settings,
    files: FileSettings,
    **policy_flags: Any,
) -> None:
    """Judge the crosses and orders in files, folders or an evidence bundle.

    Files and rows may come in any order, and `-` is standard input. Events and findings are
    kept in the store, unless you give `--store none`.

    \b
    Exit codes:
      0  nothing failed
      1  a check failed
      2  it could not run
      3  it finished, but rejected records (wins over 1)

    \b
    Examples:
      cleancross check orders.jsonl nbbo.csv futures.csv
      cleancross check day/ --store none --format csv > findings.csv
    """
    location = _location(store, settings, paths)
    with progress_bar() as watcher:
        checked = check_files(
            paths, settings, store=location, files=files, policy_flags=policy_flags, watcher=watcher
        )
    with checked:
        if output_format == "table":
            print_report(checked, limit)
        else:
            write_findings(checked.results.json_lines(), output_format)
            print_accounts(checked, err=True)
        raise click.exceptions.Exit(checked.exit_code)


def _location(store: str | None, settings: Settings, paths: tuple[str, ...]) -> str | None:
    # A bundle is an extract under its own policy, so it enters no store unasked.
    source = click.get_current_context().get_parameter_source("store")
    asked = source is click.core.ParameterSource.COMMANDLINE
    if store == "none" or (not asked and any(is_bundle(Path(path)) for path in paths)):
        return None
    from cleancross.store.settings import location_of

    location = location_of(store, settings)
    return None if location == "none" else location


def print_report(checked: Checked, limit: int) -> None:
    overview = Overview(checked.results.json_lines(), limit)
    passes = checked.order_passes
    overview.print_subjects()
    overview.print_checks(passes)
    print_accounts(checked)
    say()
    if overview.outcomes or passes:
        say(overview.verdict(), bold=True)
    else:
        say("Nothing was judged: no check applies to anything in these files.", bold=True)
    if rejected := checked.results.tally.rejected:
        warning = f"{count_of(rejected, 'record')} rejected, so the findings may be incomplete."
        say(warning, fg="red", bold=True)


def print_accounts(checked: Checked, *, err: bool = False) -> None:
    """What each file was taken to be, and what became of every record."""
    show = functools.partial(say, err=err)
    unlisted = 0
    for position, file in enumerate(checked.files):
        if position >= _FILES_SHOWN and not (file.ignored or file.notes or file.tally.rejected):
            unlisted += 1
            continue
        show(f"{file.name}: {file.description}", dim=file.ignored)
        if not file.ignored and len(checked.files) > 1:
            show(str(file.tally), indent=2)
        for note in file.notes:
            show(note, indent=2)
    if unlisted:
        show(f"... and {count_of(unlisted, 'more file')} with nothing rejected")
    tally = checked.results.tally
    show(f"Records: {tally}", bold=True)
    for reject in islice(checked.results.rejects(), _REJECTS_SHOWN):
        show(f"rejected {reject.place}: {reject.reason}", indent=2, fg="red")
    if tally.rejected > _REJECTS_SHOWN:
        more = tally.rejected - _REJECTS_SHOWN
        show(f"... and {more:,} more. With a store, `cleancross rejects` lists all.", indent=2)
    for note in checked.notes:
        show(note)
