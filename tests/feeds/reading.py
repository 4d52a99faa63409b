"""Reading files as `check` does, and comparing what comes out."""

import csv
import io
import json
from dataclasses import dataclass
from pathlib import Path

from cleancross.feeds.files import FileSettings, find_sources
from cleancross.feeds.ordering import merged
from cleancross.model.parsing import parse_event

ROOT = Path(__file__).parents[2]
TEMPLATES = ROOT / "templates"


@dataclass
class Read:
    events: list
    rejects: list
    sources: list

    @property
    def reasons(self):
        return [reject.reason for reject in self.rejects]

    @property
    def clean(self):
        assert self.reasons == [], self.reasons
        return self.events

    @property
    def notes(self):
        return "; ".join(note for source in self.sources for note in source.notes)


def read(*paths, **settings):
    """Every record must be accounted for."""
    sources = find_sources(paths, FileSettings(**settings))
    events, rejects, count = [], [], 0
    for batch in merged(sources):
        events += [record.event for record in batch.records]
        events += [event for quotes in batch.quotes for event in quotes.events()]
        rejects += batch.rejects
        count += batch.read
    assert count == len(events) + len(rejects)
    return Read([json.loads(event.to_json()) for event in events], rejects, sources)


def as_read(*events):
    return [json.loads(parse_event(event).to_json()) for event in events]


def template_rows(name):
    return list(csv.reader((TEMPLATES / f"{name}.csv").read_text().splitlines()))


def csv_text(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return text.getvalue()
