"""What each page and form answers. These run in worker threads, since the store blocks."""

import re
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import get_args
from urllib.parse import parse_qsl, urlencode

from aiohttp import web

from cleancross.console.visit import Visit, attachment
from cleancross.investigation import bundles, cases, coverage, lookup, queue, report, search
from cleancross.investigation.lookup import Ref
from cleancross.investigation.queue import PAGE, Filters, one_of
from cleancross.investigation.subject import CHECK_NAMES, SPANS, load_investigation
from cleancross.model.findings import SubjectType
from cleancross.model.times import FOREVER


def show_queue(visit: Visit) -> web.Response:
    as_of = time.time_ns()  # before anything is read, so that it claims no more than was shown
    store, user = visit.store, visit.user
    return visit.page(
        "queue.html",
        queue=queue.load_queue(store, visit.cases, Filters.parse(visit.query, user)),
        as_of=as_of,
        health=queue.health_alerts(store, user, raised_only=True),
        classes=queue.classes(store, user),
        checks=sorted(CHECK_NAMES),
        choices=queue,
        analysts=cases.people(store),
    )


def show_subject(visit: Visit) -> web.Response:
    as_of = time.time_ns()
    span = int(one_of("span", visit.query, "", *map(str, SPANS)) or 0) or None
    investigation = load_investigation(
        visit.store, _ref(visit), visit.settings, visit.user, span, visit.query.get("at", "")
    )
    # The side column's queries, which are slow on a large store, run while the market is read.
    with ThreadPoolExecutor(1) as meanwhile:
        meanwhile.submit(lambda: (investigation.precedents, investigation.earlier))
        analysts, _ = cases.people(visit.store), investigation.market
    return visit.page("subject.html", investigation=investigation, as_of=as_of, analysts=analysts)


def _ref(visit: Visit) -> Ref:
    if "key" in visit.parts:
        return lookup.ref_of_key(visit.store, visit.parts["key"], visit.user)
    kind = next(kind for kind in get_args(SubjectType) if kind == visit.parts["kind"])
    venue, name = visit.query.get("venue", ""), visit.query.get("id", "")
    assert visit.day is not None
    asked = Ref(visit.day, visit.parts["class"], kind, venue, name)
    return lookup.first_day(visit.store, asked, visit.user)


def take_action(visit: Visit) -> web.Response:
    action, key = _action(visit), _ref(visit).key
    revision = _number(visit.form, "revision", "which revision of the alert you saw")
    seen = str(len(cases.case_of(visit.store, key).timeline))
    cases.act(visit.store, visit.cases, action, {key: revision})
    overtaken = "" if visit.form.get("seen", seen) == seen else "?overtaken=1"
    return _redirect(f"/alerts/{key}{overtaken}")


def take_bulk_action(visit: Visit) -> web.Response:
    """On the rows that are ticked, on the ticked groups, or on all that fit the queue's filters."""
    store, form, action = visit.store, visit.form, _action(visit)
    view = dict(parse_qsl(form.get("view", "").removeprefix("?")))
    filters = Filters.parse(view, visit.user)
    groups = [name.removeprefix("group:") for name in form if name.startswith("group:")]
    if form.get("all") or (groups and filters.group):
        as_of = _number(form, "as_of", "when you saw the queue", digits=19)
        revisions = queue.matching(store, filters, as_of, None if form.get("all") else groups)
    else:
        revisions = {
            name.removeprefix("case:"): _number(form, name, "which revisions you saw")
            for name in form
            if name.startswith("case:")
        }
        lookup.refs_of_keys(store, list(revisions), visit.user)
    if not revisions:
        raise cases.Refused("nothing is selected")
    outcome = cases.act(store, visit.cases, action, revisions, all_or_none=False)
    waiting = sum(entry.action == "pending" for entry in outcome.entries)
    told = {"count": len(outcome.entries) - waiting, "waiting": waiting, "left": len(outcome.left)}
    return _redirect(f"/?{urlencode(view | told | {'done': action.name})}")


def _action(visit: Visit) -> cases.Action:
    form = visit.form
    visit.user.require(cases.role_for(form.get("action", "")), "that action")
    return cases.Action(
        name=form.get("action", ""),
        user=visit.user,
        via="console",
        note=form.get("note", ""),
        assignee=form.get("assignee", ""),
        disposition=form.get("disposition", ""),
        as_of=_number(form, "as_of", "when you saw it", digits=19) if "as_of" in form else None,
    )


def _number(form: Mapping[str, str], name: str, what: str, digits: int = 9) -> int:
    if not re.fullmatch(f"[0-9]{{1,{digits}}}", form.get(name, "")):
        raise cases.Refused(f"the form does not say {what}")
    return min(int(form[name]), FOREVER)


def download_bundle(visit: Visit) -> web.Response:
    bundle = bundles.export(
        load_investigation(visit.store, _ref(visit), visit.settings, visit.user)
    )
    return attachment(bundle.file_name, "application/zip", bundle.zipped())


def show_search(visit: Visit) -> web.Response:
    sought = visit.query.get("q", "").strip()[: cases.LONGEST_NAME]
    kind = one_of("kind", visit.query, "", *search.KINDS) or None
    found = search.Hits("trades", [], more=False)
    if sought:
        found = search.search(visit.store, visit.user, sought, kind, visit.day, visit.page_number)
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
        feeds=coverage.coverage(store, day, visit.policy.stale_after, visit.rulebook)
        if day
        else [],
        health=queue.health_alerts(store, visit.user, raised_only=False),
        lost=coverage.lost_input(store, day) if day else [],
        sources=coverage.reconciliation(store, visit.user),
        rejects=coverage.rejects(store, visit.user, PAGE, (visit.page_number - 1) * PAGE),
        page=visit.page_number,
        size=PAGE,
    )


def _report(visit: Visit) -> report.Report:
    return report.load_report(visit.store, visit.day, visit.policy, visit.rulebook, visit.user)


def show_report(visit: Visit) -> web.Response:
    file = one_of("file", visit.query, "", "report", *report.COLUMNS)
    made = _report(visit)
    if file == "report":
        return attachment(f"{made.day}-report.html", "text/html", made.html())
    if file:
        return attachment(f"{made.day}-{file}.csv", "text/csv", made.csv(file))
    return visit.page("report.html", report=made, days=coverage.stored_days(visit.store))


def sign_off(visit: Visit) -> web.Response:
    visit.user.require("supervisor", "signing off a report")
    made = _report(visit)
    if _number(visit.form, "revision", "which report you saw") != made.revision:
        raise cases.Conflict("the day's alerts changed after you loaded the report: read it again")
    report.sign_off(visit.store, made, "console", visit.form.get("note", ""))
    return _redirect(f"/report?day={made.day}#sign-off")


def _redirect(address: str) -> web.Response:
    return web.Response(status=303, headers={"Location": address})
