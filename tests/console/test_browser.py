"""The console in headless Chromium."""

import contextlib
import json
import os
import re
import shutil
import zipfile

import pytest
from playwright.sync_api import expect, sync_playwright

from cleancross.console.credentials import hash_secret
from cleancross.investigation import cases
from tests.support.desk import bad_feed, rfc
from tests.support.events import quiet_market

pytestmark = pytest.mark.slow
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        missing = "the browser tests need chromium on the PATH"
        if os.environ.get("CI", "").lower() in ("true", "1"):
            pytest.fail(f"CI may not skip this test: {missing}", pytrace=False)
        pytest.skip(missing)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser, desk):
    """A script error, a blocked resource or a request to anywhere else fails the test."""
    desk.load_busy_day()
    faults, own = [], (desk.url, "file:")
    with browser.new_page() as tab:
        tab.on("pageerror", faults.append)
        tab.on("console", lambda said: said.type == "error" and faults.append(said.text))
        tab.on("request", lambda sent: sent.url.startswith(own) or faults.append(sent.url))
        tab.goto(desk.url)
        yield tab
    assert faults == []


def test_from_the_queue_to_a_closed_case_and_its_bundle(page, desk, tmp_path):
    page.locator("[name=check]").select_option("nbbo")
    page.get_by_role("button", name="Filter").click()
    expect(page.locator("#alerts tbody tr")).to_have_count(2)
    page.get_by_role("link", name="THROUGH").click()
    expect(page.locator("#check-nbbo")).to_contain_text("0.40 above the 51.00 offer")

    bid, cursor = page.locator("[data-cell]").first, page.locator(".cursor").first
    expect(bid).to_have_text("50.10")
    at_the_cross = cursor.get_attribute("x1")
    page.get_by_role("button", name="Next").click()
    expect(bid).to_have_text("50.20")
    assert float(cursor.get_attribute("x1")) > float(at_the_cross)
    for _ in range(3):
        page.keyboard.press("ArrowLeft")
    expect(bid).to_have_text("50.00")
    page.get_by_role("button", name="To the cross").click()
    expect(cursor).to_have_attribute("x1", at_the_cross)

    page.get_by_role("button", name="Close").click()
    assert page.get_by_label("Note").evaluate("note => note.validationMessage")
    assert page.get_by_label("Disposition").evaluate("choice => choice.validationMessage")
    page.get_by_label("Disposition").select_option("breach")
    page.get_by_label("Note").fill("Reported to the exchange <today>")
    page.get_by_role("button", name="Close").click()
    expect(page.locator("#case .badge")).to_have_text("closed")
    expect(page.locator("#case .history")).to_contain_text("Reported to the exchange <today>")
    assert cases.verify(desk.store).entries == 1

    with page.expect_download() as download:
        page.get_by_role("link", name="Download evidence").click()
    bundle = tmp_path / download.value.suggested_filename
    download.value.save_as(bundle)
    checked = desk.run("check", bundle, "--store", "none", "--format", "jsonl")
    findings = map(json.loads, checked.stdout.splitlines())
    assert [(f["subject"], f["check"]) for f in findings if f["severity"]] == [("THROUGH", "nbbo")]

    page.get_by_role("link", name="Queue").click()
    expect(page.locator("#alerts tbody tr")).to_have_count(4)

    with zipfile.ZipFile(bundle) as archive:
        archive.extract("evidence.html", tmp_path)
    page.goto((tmp_path / "evidence.html").as_uri())
    expect(page.locator("#case")).to_contain_text("Reported to the exchange")
    page.get_by_role("button", name="Next").click()
    expect(bid).to_have_text("50.20")


def test_the_queue_updates_by_itself_and_keeps_what_is_being_typed(page, desk):
    page.get_by_label("Firm", exact=True).fill("AL")
    desk.load(rfc(20, "FRESH", call="52.00"))
    desk.report_health(1, "raised", "2021-01-06T11:08:40-05:00")
    expect(page.get_by_role("link", name="FRESH")).to_be_visible()
    expect(page.locator("#health")).to_contain_text("no quote for 120 s")
    expect(page.get_by_label("Firm", exact=True)).to_have_value("AL")


def test_the_queue_says_when_it_has_stopped_updating(browser, desk):
    with browser.new_page() as tab:
        tab.goto(desk.url)
        expect(tab.get_by_role("status")).to_have_text("Live")
        desk.store.close()
        expect(tab.get_by_role("status")).to_contain_text("Not updating")


def test_another_action_can_follow_a_close_that_was_refused_for_want_of_a_reason(page):
    page.get_by_role("link", name="LATE", exact=True).click()
    page.get_by_role("button", name="Close").click()
    page.get_by_role("button", name="Escalate").click()
    expect(page.locator("#case .badge")).to_have_text("escalated")


@pytest.fixture
def sign_in(browser, desk):
    """Opens the queue as one of a team whose high-severity closings need a second supervisor."""
    secret = hash_secret("a secret")
    users = {
        "sue": {"secret": secret, "role": "supervisor"},
        "tom": {"secret": secret, "role": "supervisor"},
        "vic": {"secret": secret, "role": "viewer"},
        "kim": {"secret": secret, "firms": ["KILO"]},
    }
    url, faults = desk.serve(console={"users": users}, cases={"second_approval": True}), []
    with contextlib.ExitStack() as tabs:

        def open_queue(name):
            credentials = {"username": name, "password": "a secret"}
            tab = tabs.enter_context(browser.new_page(http_credentials=credentials))
            tab.on("pageerror", faults.append)
            tab.goto(url)
            return tab

        yield open_queue
    assert faults == []


def test_a_bad_feeds_300_alerts_are_closed_in_three_actions(page, desk):
    desk.load(bad_feed(300, 10, firms=("KILO", "LIMA")))
    page.goto(f"{desk.url}/?firm=kilo")
    page.get_by_label("Select all 300 that match").check()
    page.get_by_label("Disposition").select_option("data_error")
    page.get_by_label("Note").fill("The NBBO feed was stuck")
    desk.load(bad_feed(1, 20, "UNSEEN", firms=("KILO", "LIMA")))
    page.get_by_role("button", name="Close").click()

    expect(page.locator("#done")).to_have_text("Closed 300 cases.")
    expect(page.locator("#alerts tbody tr")).to_have_text([re.compile("UNSEEN-0")])
    verified = cases.verify(desk.store)
    assert (verified.entries, verified.problems) == (300, ())
    assert "data error 300 0 0" in desk.get("/report").text


def test_the_queue_is_grouped_and_worked_from_the_keyboard(page, desk):
    def press(*keys):
        for key in keys:
            page.keyboard.press(key)

    page.goto(f"{desk.url}/?order=oldest")
    press("j", "x", "j", "x")
    expect(page.locator("#selected")).to_have_text("2 selected")
    press("a")
    page.keyboard.type("bob")
    press("Enter")
    expect(page.locator("#done")).to_have_text("Assigned 2 cases.")
    assert desk.get("/", assignee="bob", order="oldest").subjects == ["THROUGH", "OFF-TICK"]

    with page.expect_navigation():
        press("j", "Enter")
    with page.expect_navigation():
        press("j")
    expect(page.locator("h1")).to_have_text("Order OFF-TICK")
    for key in "ugg":
        with page.expect_navigation():
            press(key)
    expect(page.locator("#alerts tbody tr").first).to_contain_text(re.compile(r"2\s+nbbo"))
    press("j", "c", "d", "u", "Enter")
    page.keyboard.type("Seen just before")
    press("Control+Enter")
    expect(page.locator("#done")).to_have_text("Closed 2 cases.")
    assert len(desk.get("/", disposition="duplicate", check="nbbo").subjects) == 2


def test_a_second_supervisor_approves_a_closing_and_signs_off_the_day(sign_in, desk):
    desk.load([*quiet_market(), *bad_feed(1)])
    sue = sign_in("sue")
    sue.get_by_role("link", name="BAD-0").click()
    sue.get_by_label("Disposition").select_option("breach")
    sue.get_by_label("Note").fill("Reported")
    sue.get_by_role("button", name="Close").click()
    expect(sue.locator("#case .badge")).to_have_text("awaiting approval")
    expect(sue.get_by_role("button", name="Approve")).to_have_count(0)

    tom = sign_in("tom")
    tom.get_by_role("link", name="1 Awaiting approval").click()
    tom.get_by_role("link", name="BAD-0").click()
    tom.get_by_role("button", name="Approve").click()
    expect(tom.locator("#case .badge")).to_have_text("closed")
    expect(tom.locator("#case .history")).to_contain_text("tom approved its closing as breach")
    tom.get_by_role("link", name="Report").click()
    tom.get_by_role("button", name="Sign off").click()
    expect(tom.locator("#sign-off")).to_contain_text("tom signed it off")


def test_a_viewer_has_no_controls_and_a_limited_user_only_their_firm(sign_in, desk):
    desk.load([*quiet_market(), *bad_feed(1), *bad_feed(1, 5, "OWN", firms=("KILO", "ALFA"))])
    vic = sign_in("vic")
    expect(vic.locator("#alerts tbody tr")).to_have_count(2)
    expect(vic.get_by_role("checkbox")).to_have_count(0)
    vic.get_by_role("link", name="BAD-0").click()
    expect(vic.locator("#case")).to_contain_text("Nobody has acted on it")
    expect(vic.locator("form[method=post]")).to_have_count(0)

    kim = sign_in("kim")
    kim.get_by_role("link", name="OWN-0").click()
    expect(kim.locator("#market")).to_be_visible()
    assert "BAD-0" not in kim.content()
    assert kim.goto(vic.url).status == 404
