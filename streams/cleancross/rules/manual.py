"""The rulebook in words, for `cleancross rules` and docs/rules.md."""

from collections.abc import Iterable, Sequence
from datetime import date
from importlib.resources import files
from string import Template
from textwrap import fill
from typing import Any

from cleancross.rules.catalogue import ALL_CHECKS
from cleancross.rules.check import Check
from cleancross.rules.rulebook import Rulebook
from cleancross.rules.table_listing import dated_tables


def standing(check: Check[Any], rulebook: Rulebook) -> str:
    """The severity of a failure, unless the check is advisory or off."""
    if not rulebook.enabled(check.name):
        return "off"
    return "advisory" if check.advisory else check.severity


def as_markdown(rulebook: Rulebook, day: date | None = None) -> str:
    summary = [[f"[`{c.name}`](#{c.name})", c.judges, standing(c, rulebook)] for c in ALL_CHECKS]
    names = dict.fromkeys(check.name for check in ALL_CHECKS)
    template = Template(files("cleancross.rules").joinpath("manual.md").read_text("utf-8"))
    return template.substitute(
        version=rulebook.version,
        summary=_grid(["Check", "Judges", "Severity"], summary),
        checks="\n\n".join(
            "\n\n".join([f"### {name}", *(_section(c) for c in ALL_CHECKS if c.name == name)])
            for name in names
        ),
        tables="\n\n".join(
            f"### {table.title}\n\n{_grid(table.headings, table.rows)}"
            for table in dated_tables(rulebook, day)
        ),
    )


def _section(check: Check[Any]) -> str:
    passes_when = check.passes_when[0].lower() + check.passes_when[1:]
    blocks = [_wrapped(f"Judges {check.judges}. It passes when {passes_when}")]
    if check.caveats:
        caveats = (f"- **{source.title()}:** {text}" for source, text in check.caveats.items())
        blocks.append("\n".join(_wrapped(caveat, "  ") for caveat in caveats))
    if check.paragraphs:
        blocks.append(_grid(["For", "Paragraph"], list(check.paragraphs.items())))
    return "\n\n".join(blocks)


def _wrapped(text: str, indent: str = "") -> str:
    return fill(text, 100, subsequent_indent=indent, break_on_hyphens=False)


def _grid(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(" ".join(c.split()).replace("|", "\\|") for c in cells) + " |"

    return "\n".join([line(headings), "|---" * len(headings) + "|", *map(line, rows)])
