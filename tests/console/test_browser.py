"""The console in headless Chromium."""

import json
import os
import shutil
import zipfile

import pytest
from playwright.sync_api import expect, sync_playwright

from cleancross.investigation import cases
from tests.support.desk import rfc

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
    page.get_by_label("Check").select_option("nbbo")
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
    page.get_by_role("link", name="LATE").click()
    page.get_by_role("button", name="Close").click()
    page.get_by_role("button", name="Escalate").click()
    expect(page.locator("#case .badge")).to_have_text("escalated")
