"""A campaign from its first line to its report, in the browser, with no command but `daemon`."""

import random
import re
import subprocess
import sys
import zipfile

import pytest
from playwright.sync_api import expect

from tests.review.samples import Site, choose, fits_the_screen, get, sign_in

LAB = """
handler.driver = "hand"
reader.driver = "folder"
stocks.L = { concentration = 1, unit = "uM" }
plate = { blanks = 4, references = 4, replicates = 2 }
assay.incubation_hours = 0
"""
CAMPAIGN = """
name = "job"
factors.L = { range = [1, 100], unit = "nM" }
noise = { kind = "lognormal", sigma = 0.1, background = 0.1 }
models.flat = { signal = "a", priors = { a = "loguniform(0.1, 10)" } }
models.rising = { signal = "b * L", priors = { b = "loguniform(0.01, 1)" } }
design = { wells = 8, policy = "equidistant" }
"""
# The reader gives raw counts, far beyond what the first priors allow.
COUNTS = 1e5


@pytest.fixture
def site(tmp_path):
    (tmp_path / "lab.toml").write_text(LAB)
    options = ["--lab", "lab.toml", "--dir", "bench", "--port", "0"]
    with (tmp_path / "log").open("w") as log:
        command = [sys.executable, "-m", "occamlab", "daemon", *options]
        daemon = subprocess.Popen(command, cwd=tmp_path, stderr=log)
    try:
        while not (found := re.search(r"http://\S+(?=/ )", (tmp_path / "log").read_text())):
            with pytest.raises(subprocess.TimeoutExpired):
                daemon.wait(0.2)
        yield Site(found[0], (tmp_path / "bench" / "occamlab.token").read_text().strip())
    finally:
        daemon.kill()
        daemon.wait()


def upside_down_export(site):
    rng, wells = random.Random(0), get(site, "/api/plate", name="job-r1").json()["contents"]
    means = {well["well"]: 0.1 + 0.1 * well["doses"]["L"] for well in wells}
    names = [f"{row}{column}" for row in "ABCDEFGH" for column in range(1, 13)]
    values = [COUNTS * means.get(name, 0.01) * rng.lognormvariate(0, 0.1) for name in names]
    rows = (f"{name},{value:.0f}\n" for name, value in zip(names, values[::-1], strict=True))
    return ("Well,RLU\n" + "".join(rows)).encode()


def test_the_whole_job_is_done_from_the_page(page, site, tmp_path):
    def press(name, role="button"):
        page.get_by_role(role, name=name, exact=True).first.click()

    def look(name):
        assert fits_the_screen(page)
        page.screenshot(path=tmp_path / f"{name}.png", full_page=True)

    def fetched(name):
        with page.expect_download() as download:
            press(name, "link")
        return download.value.path()

    text, messages = page.locator("[name=text]"), page.locator("#messages")
    task, verdict = page.locator(".task"), page.locator(".verdict")
    page.on("dialog", lambda question: question.accept())
    page.goto(site.url)
    press("New campaign", "link")
    press("knockdown", "link")
    expect(text).to_have_value(re.compile("BMP4"))
    text.fill(CAMPAIGN.replace("b * L", "b * M"))
    press("Check")
    sign_in(page, site.token)
    expect(messages).to_contain_text("models.rising.signal")
    expect(page.get_by_role("button", name="Submit")).to_be_disabled()
    text.fill(CAMPAIGN)
    press("Check")
    expect(messages).to_contain_text("job is valid")
    look("submit")
    press("Submit")
    press("job-r1", "link")

    expect(task).to_be_visible()
    while "To do: dispense" not in task.inner_text():
        asked = task.inner_text()
        press("Done")
        expect(task).not_to_have_text(asked, use_inner_text=True)
    look("dispense")
    assert "Reagent" in fetched("Download job-r1-reagents.csv").read_text("utf-8-sig")
    with page.expect_popup() as sheet:
        press("Print job-r1-sheet.html", "link")
    expect(sheet.value.locator("body")).to_contain_text("Plate map")
    sheet.value.close()
    while "To do: read" not in task.inner_text():
        asked = task.inner_text()
        press("Done")
        expect(task).not_to_have_text(asked, use_inner_text=True)

    press("Discard")
    press("Undo the discarding")
    expect(task).to_contain_text("To do: read")
    press("Upload its export", "link")
    choose(page.get_by_label("File", exact=True), "read.csv", upside_down_export(site))
    expect(page.locator("#preview")).to_contain_text("96 wells")
    look("upload")
    press("Use these readings")
    expect(page.locator("#taken")).to_contain_text("turned by 180°")
    press("Go to job-r1", "link")
    press("Correct")

    press("Occamlab", "link")
    expect(verdict).to_contain_text("These lines would allow the readings")
    expect(page.get_by_text("No simple repair")).to_have_count(0)
    look("held")
    press("Amend the campaign", "link")
    expect(page.locator(".paste").first).to_contain_text("background")
    scaled = CAMPAIGN.replace("background = 0.1", "background = 1e4").replace("0.1, 10", "1e4, 1e6")
    text.fill(scaled.replace("0.01, 1", "1e3, 1e5"))
    press("Show what changes")
    expect(messages).to_contain_text("noise.background changes from 0.1 to 10000")
    look("amend")
    press("Amend")
    expect(verdict).to_contain_text("Decided")

    page.get_by_text("Add a table of data").click()
    rows = b"plate,L,value\n<i>p,1,21000\n<i>p,10,104000\n<i>p,100,1050000\n"
    choose(page.get_by_label("Table of measured wells"), "by hand.csv", rows)
    press("Add these wells")
    expect(page.get_by_role("heading", name="Evidence from 27 wells")).to_be_visible()
    expect(page.get_by_role("link", name="job:<i>p")).to_be_visible()

    press("job-r1", "link")
    page.get_by_role("button", name=re.compile(": sample")).first.click()
    dialog = page.locator("#well")
    dialog.get_by_text("It got another dose").click()
    dialog.get_by_label("L (nM)").fill("0.005 uM")
    dialog.get_by_label("Reason").first.fill("wrong tube")
    look("well")
    press("State what it got")
    row = page.get_by_role("row").filter(has=page.get_by_role("button"), has_text="got 5 nM of L")
    row.get_by_role("button", name="Undo").click()
    expect(page.get_by_text("Undone by tester")).to_be_visible()
    for summary in page.locator("section", has_text="Correct a slip").locator("summary").all():
        summary.click()
    page.get_by_label("Real lot").fill("B17")
    page.locator("[data-post$=stock]").get_by_label("Reason").fill("a new vial")
    look("plate")
    press("State the stock")
    expect(page.get_by_role("status")).to_contain_text("of lot 'B17'")

    press("job", "link")
    expect(verdict).to_contain_text("Decided")
    report = fetched("Report").read_text("utf-8")
    assert "turned by 180°" in report
    assert "chosen after the data" in report
    assert "observations.csv" in zipfile.ZipFile(fetched("Export as CSV")).namelist()
    assert "job.xlsx" in zipfile.ZipFile(fetched("Export for Excel")).namelist()
    look("campaign")
