"""`cleancross report`"""

from datetime import date
from pathlib import Path

import click

from cleancross.cli.options import config_option, policy_and_rulebook, store_option
from cleancross.cli.output import say
from cleancross.cli.subject_options import DAY, acting_as, actor_option
from cleancross.investigation.report import COLUMNS, load_report, sign_off
from cleancross.investigation.wording import day_and_time
from cleancross.settings import Settings
from cleancross.store import open_store


@click.command()
@store_option
@click.option("--day", type=DAY, metavar="YYYY-MM-DD", help="[default: the latest stored]")
@click.option(
    "--out",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    default="reports",
    show_default=True,
    metavar="DIR",
    help="The folder to write to.",
)
@click.option("--sign-off", "signing", is_flag=True, help="Record that you have reviewed the day.")
@click.option("--note", metavar="TEXT", help="A comment for the sign-off.")
@actor_option
@config_option
def command(
    store: str | None,
    day: date | None,
    folder: Path,
    signing: bool,
    note: str | None,
    actor: str | None,
    settings: Settings,
) -> None:
    """Write a trading day's supervisory report, as one HTML page and CSV files.

    It holds feed coverage, the reconciliation, alerts by check and firm, closings by disposition,
    health alerts, unreviewed alerts by age, and the sign-offs.
    """
    if not signing and (note is not None or actor is not None):
        raise click.UsageError("--note and --as go with --sign-off")
    policy, rulebook = policy_and_rulebook(settings)
    with open_store(store, settings, create=False) as opened:
        if signing:
            user, via = acting_as(actor, settings)
            reviewed = load_report(opened, day, policy, rulebook, user)
            sign_off(opened, reviewed, via, note or "")
            day = reviewed.day
        report = load_report(opened, day, policy, rulebook)
    page = report.write(folder)
    say(f"{report.day}: {report.summary}")
    for signed in report.tables["sign-offs"][-1:]:
        changed = " The day's alerts have changed since." * bool(signed["changes_since"])
        say(f"Signed off by {signed['signed_by']} at {day_and_time(signed['signed_at'])}.{changed}")
    for concern in filter(None, [*report.concerns, report.age_notice]):
        say(concern, fg="yellow")
    say(f"Wrote {page}, and {len(COLUMNS)} CSV files beside it.")
