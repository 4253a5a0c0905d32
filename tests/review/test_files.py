"""Reports, exports and backups."""

import csv
import re
import threading
import warnings
from html.parser import HTMLParser

import numpy as np
import openpyxl
import pytest

from occamlab import analyze, backup, export, log, status
from occamlab.store import queries
from occamlab.store.database import Store
from tests.review.samples import NAME


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_a_report_is_one_offline_file_with_the_verdict_figures_and_methods(occamlab, finished):
    out, figures = finished / "report.html", finished / "figures"
    assert occamlab("report", "--dir", finished, "--out", out, "--figures", figures).code == 0
    page, [campaign] = Page(out), status(finished).campaigns
    addresses = [a[key] for _, a in page.tags for key in ("src", "href") if key in a]
    assert len(addresses) == len(list(figures.glob("*.svg"))) == 8
    assert all(address.startswith("data:image/svg+xml") for address in addresses)
    assert not {"script", "b", "link"} & {tag for tag, _ in page.tags}
    for expected in (NAME, campaign.reason, "Simulated", "loguniform(0.1, 100)", "with seed 0"):
        assert expected in page.text
    assert re.search(r"numpy \d", page.text)
    assert f"{campaign.plates[1].name} is dosed" in page.text
    assert (figures / "bayes_factor.png").read_bytes().startswith(b"\x89PNG")
    assert "L (nM)" in (figures / "pair-1.svg").read_text("utf-8")


def test_data_in_hand_give_a_report_too_and_never_in_place_of_a_table(occamlab, finished):
    export(finished, finished / "out")
    files = [finished / "out" / name for name in ("campaign.toml", "observations.csv")]
    before = files[1].read_bytes()
    assert occamlab("analyze", *files, "--report", files[1]).code == 2
    assert files[1].read_bytes() == before
    assert occamlab("analyze", *files, "--report", finished / "r.html").code == 0
    assert "40 wells from 2 plate(s)" in Page(finished / "r.html").text


@pytest.mark.parametrize(
    ("out", "campaign", "table", "tolerance"),
    [
        ("out", "out/campaign.toml", "out/observations.csv", 0),
        # A workbook keeps 16 figures of each number.
        ("all.xlsx", "all-campaign.toml", "all.xlsx", 1e-6),
    ],
)
def test_exported_observations_give_the_same_evidence(
    occamlab, finished, out, campaign, table, tolerance
):
    [before] = status(finished).campaigns
    occamlab("exclude", before.plates[0].name, "--reason", "=smear", "--dir", finished)
    assert occamlab("export", "--dir", finished, "--out", finished / out).code == 0
    found = analyze(finished / campaign, finished / table, sensitivity=False)
    assert found.wells == 20
    for name, model in status(finished).campaigns[0].models.items():
        assert abs(found.models[name].log_evidence - model.log_evidence) <= tolerance
    assert occamlab("export", "--dir", finished, "--out", finished / out).code == 2


def test_exported_transfers_add_up_to_the_doses_and_text_stays_text(finished):
    export(finished, finished / "out")
    export(finished, finished / "all.xlsx")
    tables = {
        path.stem: list(csv.DictReader(path.read_text("utf-8-sig").splitlines(keepends=True)))
        for path in (finished / "out").glob("*.csv")
    }
    for well in tables["observations"]:
        into = (well["plate"], f"assay {well['well']}")
        moved = [t for t in tables["transfers"] if (t["plate"], t["destination"]) == into]
        amount = sum(float(t["volume_ul"]) * float(t["L"]) for t in moved)
        assert amount / 200 == pytest.approx(float(well["L"]))
    assert [row["round"] for row in tables["evidence"]] == ["0", "0", "1", "1", "2", "2"]
    assert len(tables["readings"]) == 40
    cells = [cell for rows in tables.values() for row in rows for cell in row.values()]
    assert "'=wild" in cells
    assert not any(cell.startswith("=") for cell in cells)
    sheets = openpyxl.load_workbook(finished / "all.xlsx")
    formulas = [c for sheet in sheets for row in sheet for c in row if str(c.value).startswith("=")]
    assert {cell.data_type for cell in formulas} == {"s"}


def test_arviz_opens_the_posteriors(finished):
    [path] = (path for path in export(finished, finished / "out") if path.name.endswith("first.nc"))
    with Store(finished) as store, store.reading() as db:
        model = queries.analysis(db, queries.campaign_named(db, None), draws=True).models["first"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz

        draws = arviz.from_netcdf(path).posterior["K"]
    assert draws.dims == ("chain", "draw")
    np.testing.assert_array_equal(draws[0], model.draws["K"])


def test_a_backup_made_while_the_bench_runs_is_whole_and_will_not_dose_unasked(
    rig, tmp_path_factory
):
    bench, elsewhere = rig().submit(rounds=4), tmp_path_factory.mktemp("backups")
    bench.run_to("incubating")
    (bench.folder / "occamlab.token").write_text("secret")
    backup(bench.folder, elsewhere / "still")
    running = threading.Thread(target=bench.run)
    running.start()
    backup(bench.folder, elsewhere / "moving")
    running.join()
    assert status(elsewhere / "still").campaigns[0].state == "paused"
    assert not (elsewhere / "still" / "occamlab.token").exists()
    for name in ("still", "moving"):
        events = [e for e in log(elsewhere / name) if "backup" not in e.message]
        assert len(events) > 3
        assert events == log(bench.folder)[: len(events)]


def test_a_backup_overwrites_nothing_and_stays_out_of_its_own_folder(occamlab, finished):
    assert (
        "already exists" in occamlab("backup", "--dir", finished, "--out", finished.parent).stderr
    )
    assert "is inside" in occamlab("backup", "--dir", finished, "--out", finished / "copy").stderr
