"""The examples in docs/files.md and docs/events.md do what the pages say."""

import re
import shlex

import pyarrow as pa
import pytest
from click.testing import CliRunner

from cleancross.cli.check import command as check
from cleancross.feeds.settings import FixTags
from cleancross.live.kafka.arrow_messages import decode_tables
from cleancross.model.arrow_quotes import ArrowQuoteReader
from cleancross.model.events import EVENT_MODELS, Party
from cleancross.model.findings import Alert, Finding
from tests.feeds.reading import ROOT
from tests.feeds.test_vendors import cmbp, dbn_file

FILES = (ROOT / "docs" / "files.md").read_text()
EVENTS = (ROOT / "docs" / "events.md").read_text()


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)


@pytest.mark.parametrize("session", blocks(FILES, "console"), ids=lambda text: text.split("\n")[0])
def test_a_worked_example(tmp_path, monkeypatch, session):
    monkeypatch.chdir(tmp_path)
    for name, content in re.findall(
        r"^`(\S+)`:\n```\w+\n(.*?)```", FILES, re.DOTALL | re.MULTILINE
    ):
        (tmp_path / name).write_text(content)
    packed = pa.compress(dbn_file("cmbp-1", cmbp()), "zstd", asbytes=True)
    (tmp_path / "opra.cmbp-1.dbn.zst").write_bytes(packed)
    typed, *shown = session.splitlines()
    result = CliRunner().invoke(check, shlex.split(typed)[3:], env={"COLUMNS": "300"})
    assert result.exit_code in (0, 1), result.output
    for line in shown:
        assert " ".join(line.strip(".").split()) in " ".join(result.output.split())


def test_the_page_gives_every_fix_tag_with_its_default():
    for name, tag in FixTags():
        assert f"`{name}`{f' {tag}' if tag else ''}" in FILES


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
