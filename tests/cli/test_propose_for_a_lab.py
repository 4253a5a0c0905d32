import csv
import io
import json

import pytest

from occamlab.campaign.campaign_file import load_campaign
from occamlab.data.tables import load_table
from tests.campaigns import BINDING, single_site

LAB = "stocks.L = { concentration = 10, unit = 'uM' }\nprices = { per_plate = 100, per_well = 1 }\n"


@pytest.fixture
def files(tmp_path):
    campaign, lab = tmp_path / "campaign.toml", tmp_path / "lab.toml"
    campaign.write_text(BINDING, encoding="utf-8")
    lab.write_text(LAB, encoding="utf-8")
    return campaign, lab


def test_the_sheets_table_is_filled_in_and_analysed_and_then_never_overwritten(occamlab, files):
    campaign, lab = files
    folder, options = lab.parent / "plates", ["--lab", lab, "--wells", 48]
    result = occamlab("propose", campaign, *options, "--worklist", folder)
    table = folder / "binding-r1-wells.csv"
    assert table.read_text("utf-8-sig") == result.stdout
    assert "Make the serial dilutions" in (folder / "binding-r1-sheet.html").read_text("utf-8")
    rows = list(csv.DictReader(io.StringIO(result.stdout)))
    assert list(rows[0]) == ["plate", "well", "cell_line", "L (nM)", "value", "L_route"]
    assert f"a cost of {100 + len(rows)}" in " ".join(result.stderr.split())

    for row in rows:
        receptors = {"full": 1, "low": 0.1, "none": 0}[row["cell_line"]]
        row["value"] = single_site(float(row["L (nM)"]), top=receptors)
    with table.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([rows[0], *(row.values() for row in rows)])
    wells = load_table(table, load_campaign(campaign)).observations
    assert [(w.plate, w.well, w.doses["L"], ">".join(w.routes.get("L", ()))) for w in wells] == [
        (row["plate"], row["well"], float(row["L (nM)"]), row["L_route"]) for row in rows
    ]
    findings = json.loads(occamlab("analyze", campaign, table, "--json", "--no-sensitivity").stdout)
    assert (findings["wells"], findings["best_model"]) == (len(rows), "single")

    again = occamlab("propose", campaign, *options, "--worklist", folder)
    assert again.code == 2 and "would be overwritten" in " ".join(again.stderr.split())
    following = json.loads(occamlab("propose", campaign, table, *options, "--json").stdout)
    assert following["plate"] == "binding-r2" and "series" not in following
    assert following["cost"] == 100 + len(following["wells"]) and following["stock_ul"]["L"] > 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--worklist", "out"], "give a lab file too"),
        (["--lab", "{lab}", "--wells", "97"], "from 10 to 96"),
        (["--lab", "{lab}", "--plate", " "], "give a new name"),
        (["--lab", "{lab}", "--wells", "12", "--worklist", "{lab}"], "cannot write in"),
    ],
)
def test_mistakes_are_named(occamlab, files, arguments, cause):
    result = occamlab(
        "propose", files[0], *(argument.format(lab=files[1]) for argument in arguments)
    )
    assert result.code == 2 and cause in " ".join(result.stderr.split())
