"""The page in a real Chromium."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

import occamlab
from tests.review.samples import BY_HAND, NAME, awaiting_export

_PATIENCE_MS = 90_000
expect.set_options(timeout=_PATIENCE_MS)


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome", "msedge")
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None and not os.environ.get("CI"):
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(serve, browser):
    """A tablet's screen. Any script error, blocked resource or request elsewhere fails the test."""
    context = browser.new_context(viewport={"width": 768, "height": 1024})
    context.set_default_timeout(_PATIENCE_MS)
    page, troubles = context.new_page(), []
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("console", lambda m: "Content Security" in m.text and troubles.append(m.text))
    page.on("request", lambda r: "//127.0.0.1:" in r.url or troubles.append(r.url))
    yield page
    context.close()
    assert not troubles


def sign_in(page, token):
    page.get_by_label("Your name").fill("tester")
    page.get_by_label("Token").fill(token)
    page.keyboard.press("Enter")


def fits_the_screen(page):
    return page.evaluate("() => document.documentElement.scrollWidth <= innerWidth")


def test_a_campaign_shows_its_figures_and_its_names_as_text(page, serve, finished):
    page.goto(serve(finished).url)
    page.get_by_role("link", name=NAME).click()
    expect(page.locator("h1")).to_contain_text(NAME)
    expect(page.locator(".verdict")).to_contain_text("The Bayes factor for _<b>$sum^$ over first")
    page.wait_for_load_state()
    expect(page.locator("img")).to_have_count(8)
    for image in page.locator("img").all():
        image.scroll_into_view_if_needed()
        assert image.evaluate("(image) => image.decode().then(() => image.naturalWidth)") > 300
    assert fits_the_screen(page)


def test_a_well_is_opened_by_keyboard_excluded_and_put_back(page, serve, finished):
    site, plate = serve(finished), occamlab.status(finished).campaigns[0].plates[0].name
    page.goto(f"{site.url}/plate?name={plate}")
    expect(page.get_by_text("Residual from the best model")).to_be_visible()
    assert fits_the_screen(page)
    wells = page.get_by_role("group", name="Reading").get_by_role("button")
    wells.first.focus()
    page.keyboard.press("ArrowRight")
    expect(wells.nth(1)).to_be_focused()
    page.keyboard.press("Enter")
    dialog = page.locator("#well")
    expect(dialog).to_contain_text("Raw reading")
    dialog.get_by_label("Reason").fill("<i>bubble</i>")
    page.keyboard.press("Enter")
    sign_in(page, site.token)
    expect(page.locator(".log")).to_contain_text("excluded: <i>bubble</i>")
    [exclusion] = occamlab.status(finished).campaigns[0].exclusions
    assert (exclusion.well, exclusion.by) == (wells.nth(1).get_attribute("data-well"), "tester")
    page.get_by_role("button", name=f"{exclusion.well}: excluded").click()
    dialog.get_by_role("button", name="Put this well back").click()
    expect(page.locator(".log")).to_contain_text("no longer excluded")
    page.goto(site.url)
    expect(page.locator(".verdict")).to_contain_text("Budget spent")


def test_the_overview_follows_a_running_campaign_and_takes_its_tasks(page, serve, rig):
    bench = rig("simulation.operator = false\npeople.approve_designs = true")
    site = serve(bench.folder)
    page.goto(site.url)
    expect(page.get_by_text("No campaign yet")).to_be_visible()
    bench.submit().run()
    page.get_by_role("button", name="Approve").click()
    sign_in(page, "not the token")
    expect(page.get_by_text("not this folder's token")).to_be_visible()
    sign_in(page, site.token)
    expect(page.get_by_role("status")).to_contain_text("approve")
    bench.run()
    expect(page.locator(".task")).to_contain_text("seed")
    assert [event.by for event in bench.events("confirmed")] == ["tester"]
    page.get_by_role("link", name="one", exact=True).click()
    page.wait_for_load_state()
    page.get_by_role("button", name="Pause").click()
    page.get_by_role("button", name="Resume").click()
    expect(page.locator("h1")).to_contain_text("active")
    page.once("dialog", lambda question: question.accept())
    page.get_by_role("button", name="Cancel campaign").click()
    expect(page.locator(".verdict")).to_contain_text("Cancelled by tester")


def test_an_export_is_previewed_before_it_is_used_behind_a_sign_in(page, serve, rig):
    bench = rig(BY_HAND).submit()
    text, site = awaiting_export(bench), serve(bench.folder, host="0.0.0.0")
    page.goto(site.url)
    sign_in(page, site.token)
    page.get_by_role("link", name="Upload its export").click()
    file = {"name": "read.csv", "mimeType": "text/csv"}
    page.locator("[type=file]").set_input_files(file | {"buffer": b"no plate here"})
    expect(page.locator("#upload [role=alert]")).not_to_be_empty()
    page.locator("[type=file]").set_input_files(file | {"buffer": text.encode()})
    expect(page.locator("#preview")).to_contain_text("4 wells, raw")
    assert bench.states() == {"one-r1": "awaiting_export"}
    page.get_by_role("button", name="Use these readings").click()
    expect(page.get_by_role("status")).to_contain_text("read.csv is taken for one-r1")
    assert len(bench.run().observations()) == 4
