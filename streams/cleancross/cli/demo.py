"""`cleancross demo`: simulate a day, judge and store it, and compare with what was planted."""

import shlex
import shutil
import sys
from collections import Counter
from pathlib import Path

import click
import msgspec

from cleancross.cli.options import config_option
from cleancross.cli.output import print_table, printable, progress_bar, say
from cleancross.console.options import ConsoleSettings
from cleancross.errors import CleancrossError
from cleancross.feeds.files import FileSettings, find_sources
from cleancross.investigation.report import load_report
from cleancross.judging.files import Checked, check_files
from cleancross.model.findings import Finding
from cleancross.model.policy import Policy
from cleancross.settings import Settings
from cleancross.simulator import Comparison, Plan, Simulation, simulate
from cleancross.simulator.writing import write_folder
from cleancross.store import Store, open_store
from cleancross.store.finding_queries import FindingFilter, finding_lines

FOLDER = "cleancross-demo"
_SHOWN = 20

_OTHER_DATA = """
SELECT count() FROM current_loads WHERE digest NOT IN %(digests)s
UNION ALL SELECT count() FROM events WHERE source NOT IN (SELECT source FROM current_loads)"""


@click.command()
@click.option(
    "--store",
    "location",
    metavar="DIR|URL",
    help="An empty store, or one that holds this demo. CLEANCROSS_STORE and the config file's "
    "location are not used, since they name your real one.  [default: OUT/store]",
)
@click.option(
    "--out",
    type=click.Path(path_type=Path, file_okay=False),
    metavar="OUT",
    help=f"The folder for the day's files and its report.  [default: {FOLDER}]",
)
@click.option("--seed", type=int, default=Plan.seed, show_default=True, help="Another day.")
@config_option
def command(location: str | None, out: Path | None, seed: int, settings: Settings) -> None:
    """Simulate a trading day with planted breaches, judge it, store it and write its report.

    It exits 0 if the store shows every planted breach and nothing else, and 1 if not.
    """
    out = out or Path(FOLDER if seed == Plan.seed else f"{FOLDER}/seed-{seed}")
    location, day, files = location or str(out / "store"), out / "day", FileSettings()
    if location == "none":
        raise click.BadParameter("the demo needs a folder or a URL", param_hint="--store")
    simulation = simulate(seed=seed)
    with progress_bar() as watcher:
        watcher("Simulating", 0, None)
        write_folder(simulation, day)
        with open_store(location, settings) as store:
            _refuse_other_data(store, day, files)
            with check_files([day], settings, store=store, files=files, watcher=watcher) as checked:
                lines = finding_lines(store, FindingFilter())
                findings = [msgspec.json.decode(line, type=Finding) for line in lines]
                summary = load_report(store, simulation.plan.day, checked.policy, checked.rulebook)
                report = summary.write(out / "report")
    comparison = simulation.compare(findings)
    _print_day(simulation, checked, findings, day)
    _print_checks(simulation, comparison, findings)
    sound = _print_verdict(comparison, checked)
    _print_next_steps(comparison, location, report, settings)
    raise click.exceptions.Exit(0 if sound else 1)


def _refuse_other_data(store: Store, day: Path, files: FileSettings) -> None:
    digests = [source.digest() for source in find_sources([day], files)]
    if any(store.column(_OTHER_DATA, digests=digests)):
        raise CleancrossError(
            f"the store {store.name} holds events that are not this demo's, and simulated "
            "breaches must not mix with them; give another --store or --out"
        )


def _print_day(
    simulation: Simulation, checked: Checked, findings: list[Finding], day: Path
) -> None:
    crosses = len({finding.key for finding in findings if finding.subject_type == "cross"})
    earlier, today = simulation.dates
    say(f"Simulated {today} in SPX, VIX, SPIKES and three equity classes, into {day}.")
    say(f"A few scenes on {earlier} cover the rules of the weeks when Cboe's floor was closed.")
    say(f"Judged {crosses:,} crosses. Records: {checked.results.tally}")
    say()


def _print_checks(simulation: Simulation, comparison: Comparison, findings: list[Finding]) -> None:
    planted = Counter((plant.check, plant.kind) for plant in simulation.planted)
    confirmed = Counter((plant.check, plant.kind) for plant in comparison.confirmed)
    advisory = {finding.check for finding in findings if finding.advisory}
    examples = {
        plant.check: f"{plant.subject}: {plant.description}"
        for plant in reversed(comparison.confirmed)
        if plant.kind == "breach"
    }
    print_table(
        ("Check", "Breaches found", "Near misses passed", "For example"),
        (
            (
                f"{check} (advisory)" if check in advisory else check,
                *(f"{confirmed[check, k]} of {planted[check, k]}" for k in ("breach", "near_miss")),
                examples.get(check, ""),
            )
            for check in sorted({check for check, _ in planted}, key=lambda c: (c in advisory, c))
        ),
    )
    say()


def _print_verdict(comparison: Comparison, checked: Checked) -> bool:
    tally = checked.results.tally
    if comparison.agrees and tally.reconciles and not tally.rejected:
        breaches = sum(plant.kind == "breach" for plant in comparison.confirmed)
        say(
            f"Found all {breaches} planted breaches and nothing else. "
            f"All {len(comparison.confirmed) - breaches} near misses passed.",
            fg="green",
            bold=True,
        )
        return True
    say(
        f"The findings differ from what was planted: {len(comparison.missed):,} judged wrongly, "
        f"{len(comparison.unplanted):,} not planted, {tally.rejected:,} rejected.",
        fg="red",
        bold=True,
    )
    for plant in comparison.missed[:_SHOWN]:
        should = "fail" if plant.kind == "breach" else "pass"
        say(f"{plant.subject} should {should} {plant.check}: {plant.description}", indent=2)
    for found in comparison.unplanted[:_SHOWN]:
        say(f"{found.subject} {found.check} {found.outcome}: {found.reason}", indent=2)
    if checked.policy.recorded != Policy().recorded or checked.rulebook.overrides:
        say("Your settings change the policy or rulebook. What is planted assumes the defaults.")
    return False


def _print_next_steps(
    comparison: Comparison, location: str, report: Path, settings: Settings
) -> None:
    # A URL may hold a password.
    store = "--store " + ("URL" if "://" in location else shlex.quote(location))
    if settings.path:
        store += f" --config {shlex.quote(str(settings.path))}"
    program = _program()
    address = settings.section("console", ConsoleSettings).listen
    breaches = (p.subject for p in comparison.confirmed if (p.check, p.kind) == ("nbbo", "breach"))
    say()
    say("Next:", bold=True)
    steps = {"List the breaches": f"{program} findings {store} --outcome fail"}
    if subject := next(breaches, None):
        steps["Look into one"] = f"{program} investigate {subject} {store}"
    steps["Open the console"] = f"{program} console {store}   # then http://{address}"
    steps["The day's report"] = str(report)
    for label, step in steps.items():
        click.echo(f"  {label:<19}{printable(step)}")  # never wrapped, so that it can be pasted


def _program() -> str:
    """As the user can type it: `make demo` runs a copy that is not on the PATH."""
    if shutil.which("cleancross"):
        return "cleancross"
    if Path(sys.argv[0]).stem == "cleancross":
        return shlex.quote(sys.argv[0])
    return f"{shlex.quote(sys.executable)} -m cleancross"
