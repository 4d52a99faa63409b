"""`cleancross report`"""

from datetime import date
from pathlib import Path

import click

from cleancross.cli.options import config_option, store_option
from cleancross.cli.output import count_of, say
from cleancross.cli.subject_options import DAY
from cleancross.investigation.report import COLUMNS, load_report
from cleancross.model.policy import Policy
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
@config_option
def command(store: str | None, day: date | None, folder: Path, settings: Settings) -> None:
    """Write a trading day's supervisory report, as one HTML page and CSV files.

    It holds feed coverage, the reconciliation, alerts by check and firm, health alerts, and
    unreviewed alerts by age.
    """
    policy = settings.section("policy", Policy)
    with open_store(store, settings, create=False) as opened:
        report = load_report(opened, day, policy)
    page = report.write(folder)
    breaches = count_of(report.totals["breaches"], "alert")
    unreviewed = count_of(len(report.tables["unreviewed"]), "alert")
    say(f"{report.day}: {breaches} of a breach; {unreviewed} unreviewed, this day and earlier.")
    for concern in report.concerns:
        say(concern, fg="yellow")
    say(f"Wrote {page}, and {len(COLUMNS)} CSV files beside it.")
