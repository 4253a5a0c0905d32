"""The page in a real Chromium."""

from playwright.sync_api import expect

import occamlab
from tests.jobs.stand_ins import wait_for
from tests.review.samples import (
    BY_HAND,
    NAME,
    awaiting_export,
    choose,
    fits_the_screen,
    post,
    sign_in,
)
from tests.rig import campaign_text, cheap
from tests.rounds.by_hand import LAB, give, has_its_own_readings, to_the_read, whole_export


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


def test_the_page_follows_a_computation_that_the_server_runs_and_stops(page, serve, rig):
    said = ["flat: replicate 1 of 4"]

    def endless(*_, progress, **__):
        wait_for(lambda: progress(said[-1]))

    site = serve(rig().folder, methods=cheap(endless))
    post(site, "/api/submit", json={"text": campaign_text(), "by": "tester"})
    page.goto(f"{site.url}/campaign?name=one")
    line = page.locator("[data-computing]")
    expect(line).to_contain_text("Now updating the evidence")
    said.append("<b>flat</b>: replicate 2 of 4")
    expect(line).to_contain_text(said[-1])
    post(site, "/api/cancel", json={"campaign": "one", "by": "tester"})
    expect(line).to_be_hidden()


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
    dialog.get_by_label("Reason").last.fill("<i>bubble</i>")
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


def test_a_campaign_is_opened_from_a_file_and_submitted_with_a_table(page, serve, rig):
    bench = rig()
    site = serve(bench.folder)
    page.goto(f"{site.url}/submit")
    text = f"# 5 µM </textarea>\n{campaign_text()}"
    choose(page.get_by_label("Open a campaign file"), "campaign.toml", text.encode("utf-16"))
    expect(page.locator("[name=text]")).to_have_value(text)
    choose(page.get_by_label("Table of measured wells"), "old.csv", b"L;RLU\n1;0,25\n10;1,5\n")
    page.get_by_text("How to read the table").click()
    page.get_by_label("Your own column headers").fill("value = RLU\n")
    page.get_by_role("button", name="Check").click()
    sign_in(page, site.token)
    expect(page.locator("#messages")).to_contain_text("old.csv: 2 readings on 1 plate")
    page.get_by_role("button", name="Submit").click()
    expect(page.get_by_role("heading", name="Evidence from 2 wells")).to_be_visible()
    assert [well.value for well in bench.observations()] == [0.25, 1.5]
    page.get_by_role("link", name="Amend", exact=True).click()
    expect(page.locator("[name=text]")).to_have_value(text)


def test_readings_are_replaced_swapped_and_shifted_from_a_plates_page(page, serve, rig):
    bench = rig(LAB).submit(wells=8, rounds=2, in_flight=2)
    give(to_the_read(bench), "one-r1")
    give(bench, "one-r2")
    site = serve(bench.folder)
    page.goto(f"{site.url}/plate?name=one-r1")
    page.get_by_text("It has the wrong file").click()
    page.get_by_role("link", name="Replace its readings").click()
    file, use = page.get_by_label("File", exact=True), page.get_by_role("button", name="Use these")
    choose(file, "one-r2.csv", whole_export(bench, "one-r2", seed=1))
    sign_in(page, site.token)
    page.get_by_label("Reason for replacing").fill("read again")
    use.click()
    expect(page.locator("#upload [role=alert]")).to_contain_text("its name is that of one-r2")
    page.get_by_label("Insist").check()
    use.click()
    expect(page.locator("#taken")).to_contain_text("in its readings is that of one-r2")
    page.get_by_role("link", name="Go to one-r1").click()
    page.on("dialog", lambda question: question.accept())
    page.get_by_role("button", name="Undo", exact=True).click()
    expect(page.get_by_text("Undone by tester")).to_be_visible()
    assert has_its_own_readings(bench, "one-r1")

    def correct(slip, route, said, fill):
        page.get_by_text(slip).click()
        form = page.locator(f"[data-post$={route}]")
        fill(form)
        form.get_by_label("Reason").fill("a slip")
        form.get_by_role("button").click()
        expect(page.locator(".log")).to_contain_text(said)

    other, rows = "The other plate", "Rows too low"
    correct(
        "mixed up", "swap", "are swapped", lambda f: f.get_by_label(other).select_option("one-r2")
    )
    correct("turned or", "move", "shifted 1 row up", lambda f: f.get_by_label(rows).fill("-1"))
    page.goto(f"{site.url}/plate?name=one-r2")
    expect(page.get_by_role("button", name="Undo", exact=True)).to_have_count(1)
