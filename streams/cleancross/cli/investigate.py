"""`cleancross investigate`"""

import shlex
from pathlib import Path
from typing import Any

import click

from cleancross.cli.options import config_option, store_option
from cleancross.cli.output import say
from cleancross.cli.subject_options import subject_options
from cleancross.errors import InputError
from cleancross.investigation import bundles, lookup
from cleancross.investigation.story import story
from cleancross.investigation.subject import load_investigation
from cleancross.settings import Settings
from cleancross.store import open_store

DOES_NOT_REPRODUCE = 1

_STYLES: dict[str, dict[str, Any]] = {
    "heading": {"bold": True},
    "fail": {"fg": "red"},
    "undetermined": {"fg": "yellow"},
}


@click.command()
@click.argument("name", metavar="ID")
@store_option
@click.option(
    "--bundle",
    "--export",
    "target",
    type=click.Path(path_type=Path),
    metavar="PATH",
    help="Export the evidence to a new .zip file or folder.",
)
@subject_options
@config_option
def command(
    name: str, store: str | None, target: Path | None, settings: Settings, **which: Any
) -> None:
    """Tell the story of a cross, order or futures trade, and export its evidence.

    ID is the subject's own id or its alert's. It exits 1 if the bundle was written but its
    events do not give the stored findings.

    \b
    Example:
      cleancross investigate X1 --bundle X1.zip
      cleancross check X1.zip --store none
    """
    if target and target.exists() and (target.is_file() or any(target.iterdir())):
        raise InputError(f"{target} exists, and evidence is never overwritten. Give a new path")
    with open_store(store, settings, create=False) as opened:
        investigation = load_investigation(opened, lookup.resolve(opened, name, **which), settings)
        for position, (tone, text) in enumerate(story(investigation)):
            if tone == "heading" and position:
                say()
            say(text, indent=2 * (tone != "heading"), **_STYLES.get(tone, {}))
        say()
        if target is None:
            say("To export the evidence, add --bundle FILE.zip", dim=True)
            return
        bundle = bundles.export(investigation)
    _write(bundle, target)
    if bundle.differences:
        say(f"Wrote {target}, but its events do not give the stored findings:", fg="red", err=True)
        for difference in bundle.differences:
            say(difference, indent=2, err=True)
        raise click.exceptions.Exit(DOES_NOT_REPRODUCE)
    again = f"cleancross check {shlex.quote(str(target))} --store none"
    say(f"Wrote {target}. `{again}` gives these findings again.")


def _write(bundle: bundles.Bundle, target: Path) -> None:
    zipped = target.suffix.lower() == ".zip"
    folder = target.parent if zipped else target
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in ({target.name: bundle.zipped()} if zipped else bundle.files).items():
        (folder / name).write_bytes(content)
