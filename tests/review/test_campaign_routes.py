"""Submitting, amending, adding data, correcting and fetching files, through the API."""

import base64
import io
import time
import zipfile

import pytest

from occamlab.campaign.campaign_file import parse_campaign
from occamlab.rounds import admission
from occamlab.store import queries
from tests.review.samples import get, post
from tests.rig import campaign_text
from tests.rounds.by_hand import LAB, TURNED, give, has_its_own_readings, to_the_read, whole_export
from tests.rounds.timed import holds_its_reads, kinetic_export, timed_text
from tests.simulators import black_box

ROWS = "L,value\n1,0.21\n10,1.13\n100,9.7\n"


def send(site, route, status=200, **body):
    response = post(site, f"/api/{route}", json=body | {"by": "tester"})
    assert response.status_code == status, response.text
    return response.json()


def table(text, name="old.csv", **options):
    return {"name": name, "data": base64.b64encode(text.encode()).decode(), **options}


def evidence_rests_on(site, wells):
    for _ in range(300):
        analysis = get(site, "/api/campaign", name="one").json()["analysis"]
        if analysis and analysis["wells"] == wells:
            return True
        time.sleep(0.05)
    return False


def test_a_campaign_is_checked_and_submitted_with_its_table(rig, serve):
    bench = rig(LAB)
    site, text = serve(bench.folder), campaign_text()
    bad = send(site, "check", 409, text=text.replace("b * L", "b * M").replace("0.1,", "-1,", 1))
    assert "models.rising.signal" in bad["detail"]
    assert "noise.sigma" in bad["detail"]
    renamed = table(ROWS.replace("value", "RLU"), columns={"value": "RLU"})
    notes = send(site, "check", text=text, table=renamed)["notes"]
    assert "old.csv: 3 readings on 1 plate" in notes
    assert any("its priors expect readings" in note for note in notes)
    assert get(site, "/api/overview").json()["campaigns"] == []
    refused = send(site, "submit", 409, text=text, table=table("L,value\n1,much\n"))
    assert refused["detail"].startswith("old.csv: ")
    send(site, "submit", text=text, table=renamed)
    assert [well.value for well in bench.observations()] == [0.21, 1.13, 9.7]
    assert evidence_rests_on(site, 3)
    assert "already has a campaign" in send(site, "check", 409, text=text)["detail"]


@pytest.mark.parametrize("model", ['simulator = "cells.py:run"', 'sbml = "model.xml"'])
@pytest.mark.parametrize("route", ["check", "submit", "amend"])
def test_a_campaign_from_the_page_can_name_no_file(rig, serve, route, model):
    bench = rig().submit()
    name = {"campaign": "one"} if route == "amend" else {}
    text = f"{campaign_text('one' if name else 'two')}models.own = {{ {model} }}"
    refused = send(serve(bench.folder), route, 409, text=text, **name)
    assert "cannot name a simulator or a file" in refused["detail"]


def test_an_amendment_keeps_the_model_file_that_its_campaign_has(rig, serve):
    text = (
        campaign_text() + 'models.filed = { sbml = "own.ant", signal = "P", steady_state = true }'
    )
    code = {"own.ant": "L = 1; P = 0; P' = L - P"}
    bench = rig()
    with bench.store.writing() as db:
        admission.submit(db, parse_campaign(text, code=code), (), "tester")
    site = serve(bench.folder)
    send(site, "amend", campaign="one", text=text.replace("sigma = 0.1", "sigma = 0.2"))
    with bench.store.reading() as db:
        row = queries.campaign_named(db, "one")
        assert (row.text_version, row.code) == (2, code)
    for other in ('sbml = "other.ant"', 'simulator = "own.ant"'):
        changed = text.replace('sbml = "own.ant"', other)
        assert "cannot name" in send(site, "amend", 409, campaign="one", text=changed)["detail"]


def test_an_amendment_keeps_a_simulator_but_cannot_call_another_of_its_functions(
    rig, serve, tmp_path
):
    campaign, bench = (
        black_box(tmp_path, "return p['a'] + p['b'] * c['x']"),
        rig("stocks.x.concentration = 100\nsimulation = { truth = 'line' }"),
    )
    with bench.store.writing() as db:
        admission.submit(db, campaign, (), "tester")
    site, text = serve(bench.folder), campaign.text.replace("sigma = 0.1", "sigma = 0.2")
    assert send(site, "amend", campaign="boxes", text=text)["amendment"]["version"] == 2
    refused = send(site, "amend", 409, campaign="boxes", text=text.replace(":simulate", ":os"))
    assert "cannot name" in refused["detail"]


def test_a_kinetic_export_is_uploaded_with_its_readouts_and_times(rig, serve):
    bench = to_the_read(rig(LAB).submit(text=timed_text((2, 5), wells=6)))
    site, data = serve(bench.folder), kinetic_export(bench, (1, 8), clock_from=1, channels="XY")
    asked = {
        "by": "tester",
        "filename": "run.csv",
        "plate": "one-r1",
        "readout": ["up=X", "down=Y"],
    }
    refused = post(site, "/api/ingest", params=asked, content=data).json()["page"]["detail"]
    assert "upload it with “First read”" in refused
    assert post(site, "/api/ingest", params=asked | {"first_read": "1min"}, content=data).is_success
    assert holds_its_reads(bench, (1, 8))
    well = bench.observations()[0].well
    assert len(get(site, "/api/well", plate="one-r1", name=well).json()["measurements"]) == 4
    shown = get(site, "/plate", name="one-r1").text
    assert "Quality checks of down" in shown and "Planned reads: 2 min and 5 min" in shown


def test_an_amendment_is_shown_first_and_never_undoes_another_unseen(rig, serve):
    bench = rig().submit().submit("two").run()
    site, text = serve(bench.folder), campaign_text().replace("sigma = 0.1", "sigma = 0.2")
    shown = send(site, "amend", campaign="one", text=text, dry_run=True)
    assert shown["notes"][0] == "noise.sigma changes from 0.1 to 0.2"
    assert "chosen after the data" in shown["notes"][1]
    assert bench.report().text_version == 1
    assert "keeps the name two" in send(site, "amend", 409, campaign="two", text=text)["detail"]
    send(site, "amend", campaign="one", text=text, version=1, reason="noisy")
    assert evidence_rests_on(site, 4)
    stale = send(site, "amend", 409, campaign="one", text=campaign_text(rounds=3), version=1)
    assert "amended since version 1" in stale["detail"]
    assert [(a.version, a.reason) for a in bench.report().amendments] == [(2, "noisy")]


def test_a_table_is_added_to_a_running_campaign_and_no_well_counts_twice(rig, serve):
    bench = rig().submit().run()
    site = serve(bench.folder)
    send(site, "table", campaign="one", table=table(ROWS))
    assert evidence_rests_on(site, 7)
    exported = zipfile.ZipFile(io.BytesIO(get(site, "/api/export", campaign="one").content))
    everything = exported.read("observations.csv").decode()
    for again in (ROWS, ROWS + "30,3.3\n", everything):
        assert "repeats" in send(site, "table", 409, campaign="one", table=table(again))["detail"]
    grown = "plate,L,value\na,1,0.21\na,10,1.13\na,100,9.7\ndata,1,0.25\ndata,10,1.3\n"
    said = send(site, "table", campaign="one", table=table(grown))["message"]
    assert "one:data (2) is added" in said
    assert "plate a of old.csv repeats one:data" in said
    assert evidence_rests_on(site, 9)
    with bench.store.reading() as db:
        row = queries.campaign_named(db, "one")
        admission.check_resumable(db, row, parse_campaign(campaign_text()), [])


def test_a_table_added_after_an_amendment_is_no_test_of_it(rig, serve):
    bench = rig().submit().run()
    site = serve(bench.folder)
    send(site, "amend", campaign="one", text=campaign_text().replace("b * L", "b * L * L"))
    send(site, "table", campaign="one", table=table(ROWS))
    assert evidence_rests_on(site, 7)
    assert bench.report().later is None


def test_only_the_files_handed_out_for_a_plate_can_be_fetched(rig, serve):
    bench = to_the_read(rig(LAB).submit())
    site, folder = serve(bench.folder), bench.folder / "worklists" / "one-r1"
    (folder / "outdated.csv").write_text("from another handler")
    names = get(site, "/api/worklists", plate="one-r1").json()
    assert {"one-r1-reagents.csv", "one-r1-sheet.html"} <= set(names)
    for name in names:
        file = get(site, "/api/worklist", plate="one-r1", name=name)
        assert file.content == (folder / name).read_bytes()
        assert file.headers["content-disposition"] == f'attachment; filename="{name}"'
    sheet = get(site, "/sheet", plate="one-r1", name="one-r1-sheet.html")
    assert "default-src 'none'" in sheet.headers["content-security-policy"]
    for name in ("outdated.csv", "../../occamlab.token", str(bench.folder / "occamlab.token")):
        for route in ("/api/worklist", "/sheet"):
            assert get(site, route, plate="one-r1", name=name).status_code == 404


def test_each_correction_is_made_and_can_be_undone(rig, serve):
    bench = rig(LAB).submit(wells=8, rounds=2, in_flight=2)
    give(to_the_read(bench), "one-r1")
    give(bench, "one-r2")
    site, slip = serve(bench.folder), {"plate": "one-r1", "reason": "a slip"}
    before = bench.observations()
    well = next(w for w in bench.plate().contents if w.role == "sample")

    def dose():
        return next(w.doses["L"] for w in bench.plate().contents if w.well == well.well)

    def undo():
        send(site, "correct/undo", number=bench.report().corrections[-1].id)
        assert bench.observations() == before

    assert "reason" in send(site, "correct/move", 409, plate="one-r1", flip="both")["detail"]
    send(site, "correct/dose", **slip, well=well.well, doses={"L": "0.03 uM"})
    assert dose() == pytest.approx(30)
    undo()
    send(site, "correct/stock", **slip, factor="L", concentration="0.5 uM")
    assert dose() == pytest.approx(well.doses["L"] / 2)
    undo()
    assert "that of one-r2" in send(site, "correct/swap", **slip, other="one-r2")["message"]
    undo()
    query = slip | {"by": "tester", "filename": "again.csv"}
    turned = whole_export(bench, move=TURNED, seed=1)
    assert post(site, "/api/ingest", params=query, content=turned).status_code == 409
    taken = post(site, "/api/ingest", params=query | {"replace": True}, content=turned)
    assert "turned by 180°" in taken.json()["message"]
    send(site, "correct/move", **slip, flip="both")
    assert has_its_own_readings(bench, "one-r1", seed=1)
    assert evidence_rests_on(site, len(before))


def test_the_wells_of_a_1536_well_plate_are_mapped_excluded_and_corrected(rig, serve):
    bench = rig().submit()
    site, rows = serve(bench.folder), "well,L,value\nA1,1,0.2\nAA7,10,1.1\nAF48,100,9.7\n"
    send(site, "table", campaign="one", table=table(rows))
    assert evidence_rests_on(site, 3)
    page = get(site, "/plate", name="one:data").text
    assert 'data-well="AF48"' in page
    assert "<span>AF</span>" in page
    assert set(get(site, "/api/residuals", plate="one:data").json()) == {"A1", "AA7", "AF48"}
    slip = {"plate": "one:data", "reason": "a slip"}
    send(site, "correct/dose", **slip, well="af48", doses={"L": 50})
    send(site, "exclude", **slip, wells=["AA07"])
    assert [(w.well, w.doses["L"]) for w in bench.observations()] == [("A1", 1), ("AF48", 50)]
    assert evidence_rests_on(site, 2)
