"""Templates to HTML. Every value is escaped unless it is one of our own static files."""

import base64
import hashlib
import time
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from urllib.parse import urlencode

import jinja2
from markupsafe import Markup

from cleancross.investigation import charts, wording
from cleancross.investigation.lookup import Ref
from cleancross.model.prices import format_price
from cleancross.store.event_rows import place_of
from cleancross.store.sql import readable_text

STATIC = Path(__file__).parent / "static"


def render(template: str | jinja2.Template, *, standalone: bool = False, **values: object) -> str:
    """A standalone page is a file that needs neither the console nor the network."""
    page = environment().get_template(template)
    return page.render(standalone=standalone, now=time.time_ns(), **values)


def address_of(ref: Ref, part: str = "") -> str:
    """Any subject's page, whether or not it has findings."""
    query = urlencode({"venue": ref.venue, "id": ref.name})
    return f"/subjects/{ref.kind}/{ref.option_class}/{ref.day}{part}?{query}"


def _with_query(given: Mapping[str, str], **changes: object) -> str:
    """The same page with other parameters. It starts at the top, and drops any one-off notice."""
    merged = {
        **given,
        "page": None,
        **dict.fromkeys(("done", "count", "waiting", "left")),
        **changes,
    }
    return "?" + urlencode({name: value for name, value in merged.items() if value})


@cache
def _asset(name: str) -> Markup:
    return Markup((STATIC / name).read_text(encoding="utf-8"))


def _standalone_policy() -> str:
    style, script = (
        base64.b64encode(hashlib.sha256(_asset(name).encode()).digest()).decode()
        for name in ("console.css", "console.js")
    )
    return f"default-src 'none'; style-src 'sha256-{style}'; script-src 'sha256-{script}'"


@cache
def environment() -> jinja2.Environment:
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: readable_text(value) if isinstance(value, bytes) else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters.update(
        age=wording.age,
        clock=wording.clock,
        count=wording.count,
        day_and_time=wording.day_and_time,
        deed=wording.deed,
        describe=wording.describe,
        leg_name=wording.leg_name,
        number="{:,}".format,
        offset=wording.offset,
        party=wording.party,
        place=place_of,
        price=format_price,
        series_name=wording.series_name,
        title_of=wording.title_of,
        words=wording.words,
    )
    pages.globals.update(
        address_of=address_of,
        asset=_asset,
        frame=charts,
        leg_charts=charts.leg_charts,
        passes_when=wording.passes_when,
        standalone_policy=_standalone_policy,
        time_scale=charts.time_scale,
        with_query=_with_query,
    )
    return pages
