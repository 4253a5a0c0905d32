import http.client
import os
import time

import httpx
import numpy as np
import pytest

import occamlab
from occamlab.steps import Methods
from occamlab_protocols.spreadsheets.limits import MAX_BYTES
from tests.review.samples import BY_HAND, NAME, awaiting_export, get, post

PAUSE = {"campaign": "one", "by": "tester"}


def test_every_change_needs_the_token(rig, serve):
    bench = rig().submit()
    site = serve(bench.folder)
    paths = get(site, "/api/openapi.json").json()["paths"]
    changes = [path for path, methods in paths.items() if set(methods) != {"get"}]
    assert {"/api/confirm", "/api/cancel", "/api/ingest"} < set(changes)
    cookie = post(site, "/api/session").headers["set-cookie"].partition(";")[0]
    assert site.token not in cookie
    for path in changes:
        for wrong in ({"Authorization": "Bearer no"}, {"Authorization": "", "Cookie": cookie}):
            assert post(site, path, wrong, json=PAUSE).status_code == 401
    assert bench.report().state == "active"
    assert os.name == "nt" or (bench.folder / "occamlab.token").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("reach", [{"host": "0.0.0.0"}, {"names": ["bench.example"]}])
def test_off_loopback_reading_needs_the_token_too(rig, serve, reach):
    site = serve(rig().submit().folder, **reach)
    cookie = post(site, "/api/session").headers["set-cookie"].partition(";")[0]
    for path in ("/", "/api/overview", "/api/openapi.json"):
        assert get(site, path).status_code == 401
        assert get(site, path, {"Cookie": cookie}).status_code == 200
        assert get(site, path, {"Authorization": f"Bearer {site.token}"}).status_code == 200
    assert get(site, "/static/page.js").status_code == 200


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "other.example"}, 400),
        ({"Host": "localhost.other.example"}, 400),
        ({"Host": "other.example@localhost"}, 400),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
    ],
)
def test_foreign_hosts_and_other_sites_are_refused_even_with_the_token(rig, serve, headers, status):
    bench = rig().submit()
    site = serve(bench.folder)
    assert post(site, "/api/pause", headers, json=PAUSE).status_code == status
    assert get(site, "/api/overview", headers).status_code == status
    assert bench.report().state == "active"


def test_actions_take_effect_and_are_logged_with_who(rig, serve):
    bench = rig("simulation.operator = false").submit().run()
    site = serve(bench.folder)
    overview = get(site, "/api/overview").json()
    [task] = overview["tasks"]
    assert "waits for a person" in overview["next_steps"]["one"]["what"]
    answer = {"task": task["id"], "answer": "done", "by": "tester"}
    assert post(site, "/api/confirm", json=answer | {"by": " "}).status_code == 422
    assert post(site, "/api/confirm", json=answer).status_code == 200
    again = post(site, "/api/confirm", json=answer)
    assert (again.status_code, "already answered" in again.json()["detail"]) == (409, True)
    for action, state in (("pause", "paused"), ("resume", "active"), ("cancel", "cancelled")):
        post(site, f"/api/{action}", json=PAUSE)
        assert bench.report().state == state
    signed = [e["kind"] for e in get(site, "/api/events").json() if e["by"] == "tester"]
    assert signed[-4:] == ["confirmed", "paused", "resumed", "cancelled"]


def test_an_upload_is_previewed_then_kept_inside_the_folder(rig, serve):
    bench = rig(BY_HAND).submit()
    text, site = awaiting_export(bench), serve(bench.folder)
    [block] = post(site, "/api/preview", content=text).json()["blocks"]
    assert len(block["readings"]) == 4
    assert bench.states() == {"one-r1": "awaiting_export"}
    assert post(site, "/api/preview", content="no plate here").status_code == 409
    query = {"by": "tester", "filename": "../../outside.csv"}
    assert post(site, "/api/ingest", params=query, content=text).status_code == 200
    [kept] = bench.folder.parent.glob("**/*outside.csv")
    assert (kept.parent, kept.read_text()) == (bench.folder / "exports", text)
    assert len(bench.run().observations()) == 4


@pytest.mark.parametrize(
    ("header", "status"),
    [(("Content-Length", str(MAX_BYTES + 1)), 413), (("Transfer-Encoding", "chunked"), 411)],
)
def test_a_body_without_a_small_stated_size_is_refused_unread(rig, serve, header, status):
    site = serve(rig().folder)
    connection = http.client.HTTPConnection(site.url.removeprefix("http://"), timeout=60)
    headers = dict([header, ("Authorization", f"Bearer {site.token}")])
    connection.request("POST", "/api/preview", headers=headers)
    assert connection.getresponse().status == status
    connection.close()


@pytest.mark.parametrize(
    "path",
    [
        "/static/..%2f..%2fapi.py",
        "/api/figures/nothing.svg?campaign=one",
        "/campaign?name=<b>",
        "/plate?name=x",
    ],
)
def test_what_is_not_there_is_not_found(rig, serve, path):
    site = serve(rig().submit().folder)
    response = httpx.get(site.url + path, trust_env=False)
    assert response.status_code == 404
    assert "<b>" not in response.text


def test_a_wells_history_leads_from_the_stock_to_its_dose_and_reading(finished, serve):
    site, plate = serve(finished), occamlab.status(finished).campaigns[0].plates[0].name
    wells = get(site, "/api/plate", name=plate).json()["contents"]
    well = min(
        (w for w in wells if w["doses"]["L"] and not w["doses"]["M"]), key=lambda w: w["doses"]["L"]
    )
    history = get(site, "/api/well", plate=plate, name=well["well"]).json()
    assert {stock["name"] for stock in history["stocks"]} == {
        "L",
        "L buffer",
        "M buffer",
        "diluent",
    }
    strengths = [t["carried"]["L"] for t in history["transfers"] if t["carried"]]
    assert strengths[0] == 1000
    assert len(strengths) > 1
    last = [t for t in history["transfers"] if t["carried"]][-1]
    assert last["volume_ul"] * strengths[-1] / 200 == pytest.approx(well["doses"]["L"])
    assert history["read"]["readings"][0]["value"] == well["value"]
    residuals = list(get(site, "/api/residuals", plate=plate).json().values())
    assert len(residuals) == 20
    assert 0.5 < np.std(residuals) < 1.6


def test_without_a_daemon_the_server_recomputes_the_evidence_after_an_exclusion(finished, serve):
    site = serve(finished, methods=Methods())
    plate = occamlab.status(finished).campaigns[0].plates[0].name
    figure = get(site, "/api/figures/residuals.svg", campaign=NAME)
    assert "sandbox" in figure.headers["content-security-policy"]
    body = {"plate": plate, "reason": "smear", "by": "tester"}
    assert post(site, "/api/exclude", json=body).status_code == 200
    for _ in range(1200):
        if (wells := get(site, "/api/campaign", name=NAME).json()["analysis"]["wells"]) < 40:
            break
        time.sleep(0.1)
    assert wells == 20
    assert get(site, "/api/figures/residuals.svg", campaign=NAME).content != figure.content
