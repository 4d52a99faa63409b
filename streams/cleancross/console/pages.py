"""What each address answers. These run in worker threads, since the store blocks."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import cache
from typing import Any, get_args

import jinja2
from aiohttp import web

from cleancross.errors import SettingsError
from cleancross.investigation import bundles, cases, coverage, lookup, queue, report, search
from cleancross.investigation.lookup import Ref
from cleancross.investigation.queue import PAGE, Filters, one_of, page_number
from cleancross.investigation.rendering import environment, render
from cleancross.investigation.subject import CHECK_NAMES, SPANS, load_investigation
from cleancross.investigation.wording import parse_day
from cleancross.model.findings import SubjectType
from cleancross.model.policy import Policy
from cleancross.settings import Settings
from cleancross.store import Store


@cache
def _templates() -> jinja2.Environment:
    """The console's own pages, beside those that bundles and reports share with it."""
    loaders = [jinja2.PackageLoader(f"cleancross.{name}") for name in ("console", "investigation")]
    return environment().overlay(loader=jinja2.ChoiceLoader(loaders))


@dataclass(frozen=True)
class Visit:
    store: Store
    settings: Settings
    user: str
    path: str
    parts: Mapping[str, str]  # of the path
    query: Mapping[str, str]
    form: Mapping[str, str]

    def page(self, template: str, status: int = 200, **values: Any) -> web.Response:
        page = _templates().get_template(template)
        html = render(page, user=self.user, here=self.path, query=self.query, **values)
        body = html.encode(errors="backslashreplace")
        return web.Response(body=body, status=status, content_type="text/html", charset="utf-8")

    @property
    def policy(self) -> Policy:
        return self.settings.section("policy", Policy)

    @property
    def day(self) -> date | None:
        text = self.parts.get("day") or self.query.get("day")
        try:
            return parse_day(text) if text else None
        except ValueError as error:
            raise SettingsError(f"day: {error}") from None

    @property
    def page_number(self) -> int:
        return page_number(self.query.get("page") or "1")

    @property
    def ref(self) -> Ref:
        if "key" in self.parts:
            return lookup.ref_of_key(self.store, self.parts["key"])
        kind = next(kind for kind in get_args(SubjectType) if kind == self.parts["kind"])
        venue, name = self.query.get("venue", ""), self.query.get("id", "")
        assert self.day is not None
        return lookup.first_day(self.store, Ref(self.day, self.parts["class"], kind, venue, name))


def show_queue(visit: Visit) -> web.Response:
    return visit.page(
        "queue.html",
        queue=queue.load_queue(visit.store, Filters.parse(visit.query)),
        health=queue.health_alerts(visit.store, raised_only=True),
        classes=queue.classes(visit.store),
        checks=sorted(CHECK_NAMES),
        choices=queue,
    )


def show_subject(visit: Visit) -> web.Response:
    span = int(one_of("span", visit.query, "", *map(str, SPANS)) or 0) or None
    investigation = load_investigation(
        visit.store, visit.ref, visit.settings, span, visit.query.get("at", "")
    )
    return visit.page(
        "subject.html", investigation=investigation, analysts=cases.people(visit.store)
    )


def take_action(visit: Visit) -> web.Response:
    form, ref = visit.form, visit.ref
    if not re.fullmatch(r"[0-9]{1,9}", form.get("revision", "")):
        raise cases.Refused("the form does not say which revision of the alert you saw")
    seen = len(cases.case_of(visit.store, ref.key).timeline)
    cases.act(
        visit.store,
        ref.key,
        form.get("action", ""),
        revision=int(form["revision"]),
        actor=visit.user,
        via="console",
        note=form.get("note", ""),
        assignee=form.get("assignee", ""),
    )
    overtaken = "" if form.get("seen", str(seen)) == str(seen) else "?overtaken=1"
    return _redirect(f"/alerts/{ref.key}{overtaken}")


def download_bundle(visit: Visit) -> web.Response:
    investigation = load_investigation(visit.store, visit.ref, visit.settings)
    bundle = bundles.export(investigation, visit.user)
    return _attachment(bundle.file_name, "application/zip", bundle.zipped())


def show_search(visit: Visit) -> web.Response:
    sought = visit.query.get("q", "").strip()[: cases.LONGEST_NAME]
    kind = one_of("kind", visit.query, "", *search.KINDS) or None
    found = search.Hits("trades", [], more=False)
    if sought:
        found = search.search(visit.store, sought, kind, visit.day, visit.page_number)
    if not found.hits and lookup.KEY.fullmatch(sought):
        return _redirect(f"/alerts/{sought}")
    return visit.page(
        "search.html", sought=sought, found=found, kinds=search.KINDS, page=visit.page_number
    )


def show_feeds(visit: Visit) -> web.Response:
    store, days = visit.store, coverage.stored_days(visit.store)
    day = visit.day or next(iter(days), None)
    return visit.page(
        "feeds.html",
        day=day,
        days=days,
        feeds=coverage.coverage(store, day, visit.policy.stale_after) if day else [],
        health=queue.health_alerts(store, raised_only=False),
        sources=coverage.reconciliation(store),
        rejects=coverage.rejects(store, PAGE, (visit.page_number - 1) * PAGE),
        page=visit.page_number,
        size=PAGE,
    )


def show_report(visit: Visit) -> web.Response:
    file = one_of("file", visit.query, "", "report", *report.COLUMNS)
    made = report.load_report(visit.store, visit.day, visit.policy)
    if file == "report":
        return _attachment(f"{made.day}-report.html", "text/html", made.html())
    if file:
        return _attachment(f"{made.day}-{file}.csv", "text/csv", made.csv(file))
    return visit.page("report.html", report=made, days=coverage.stored_days(visit.store))


def _redirect(address: str) -> web.Response:
    return web.Response(status=303, headers={"Location": address})


def _attachment(name: str, content_type: str, body: bytes) -> web.Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return web.Response(body=body, content_type=content_type, headers=headers)
