"""What the manual says of files and events, beyond the commands that tests/docs runs."""

import re

from click.testing import CliRunner

from cleancross.cli import main
from cleancross.feeds.settings import FixTags
from cleancross.feeds.tables import layouts, vendors
from cleancross.live.kafka.arrow_messages import decode_tables
from cleancross.model.arrow_quotes import ArrowQuoteReader
from cleancross.model.events import EVENT_MODELS, Party
from cleancross.model.findings import Alert, Finding
from tests.feeds.reading import ROOT

FIX = (ROOT / "docs" / "fix.md").read_text()
ADDING = (ROOT / "docs" / "adding-a-format.md").read_text()
EVENTS = (ROOT / "docs" / "events.md").read_text()


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)


def test_the_worked_example_of_a_new_layout(tmp_path, monkeypatch):
    scope = dict(vars(vendors))
    exec(blocks(ADDING, "python")[0], scope)
    monkeypatch.setattr(layouts, "VENDORS", (*vendors.VENDORS, scope["_acme"]))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "acme.csv").write_text(blocks(ADDING, "csv")[0])
    shown = CliRunner().invoke(main, ["inspect", "acme.csv"]).stdout.splitlines()
    assert [line for line in blocks(ADDING, "text")[0].splitlines() if line not in shown] == []


def test_the_page_gives_every_fix_tag_with_its_default():
    for name, tag in FixTags():
        assert f"`{name}`{f' {tag}' if tag else ''}" in FIX


def test_the_example_events_are_valid_and_of_every_type(read_data):
    (lines,) = blocks(EVENTS, "json")
    assert {event["type"] for event in read_data(lines).clean} == set(EVENT_MODELS)


def test_the_example_frame_is_read():
    scope = {}
    exec(blocks(EVENTS, "python")[0], scope)
    (table,) = decode_tables(scope["message"])
    assert ArrowQuoteReader().read(table, "nbbo", None).quotes[0].ask.tolist() == [510_000]


def test_the_page_names_every_field():
    names = {*Finding.__struct_encode_fields__, *Alert.__struct_encode_fields__}
    for model in (*EVENT_MODELS.values(), Party):
        names |= {field.alias or name for name, field in model.model_fields.items()}
    assert [name for name in sorted(names) if f"`{name}`" not in EVENTS] == []
