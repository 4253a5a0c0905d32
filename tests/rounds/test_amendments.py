"""Amending a campaign, with stand-ins for inference. tests/cli has it with the real engine."""

import math

import pytest

from occamlab.data.observations import Observation
from occamlab.errors import OccamlabError
from occamlab.rounds import actions
from occamlab.rounds.corrections.amendments import amend
from occamlab.rounds.corrections.dose_corrections import state_dose
from occamlab.store import queries, texts
from occamlab.verdict.prior_range import OutsidePriors
from tests.rig import NATS_A_WELL, analyze, campaign_text, cheap

RIVAL = 'models.square = { signal = "c * L ** 2", priors = { c = "loguniform(1e-4, 1)" } }\n'
MICROMOLAR = ('range = [1, 100], unit = "nM"', 'range = [0.001, 0.1], unit = "uM"')


def text(*swaps, more="", **settings):
    written = campaign_text(**settings) + more
    for old, new in swaps:
        assert old in written
        written = written.replace(old, new)
    return written


def test_a_finished_campaign_takes_a_rival_and_goes_on_to_test_it(rig):
    calls = []

    def counting(campaign, wells, **options):
        calls.append(len(wells))
        return analyze(campaign, wells, **options)

    bench = rig(methods=cheap(counting)).submit().run()
    first = bench.observations()
    made = amend(bench.store, text(more=RIVAL, rounds=3), "tester", reason="it curves")
    assert made.changes == ("the model square is added", "budget.rounds changes from 1 to 3")
    assert (bench.report().verdict, bench.report().models) == ("running", {})
    bench.run(lambda: bench.report().models)
    assert "No plate has been read since" in bench.report().warnings[0]

    report = bench.run().report()
    assert (bench.observations()[:4], len(report.rounds)) == (first, 3)
    assert (report.best_model, report.chosen_after_data) == ("square", ("square",))
    assert report.later.plates == ("one-r2", "one-r3")
    assert report.later.log_bayes_factor("square", "flat")[0] == pytest.approx(8 * NATS_A_WELL)
    assert f"is {math.exp(8 * NATS_A_WELL):.3g}." in bench.events("verdict")[-1].message
    # The earlier plate alone was analysed at the amendment, and need not be again.
    assert calls == [0, 4, 4, 8, 12]
    with bench.store.reading() as db:
        assert [r.text_version for r in queries.revisions(db, 1)] == [1, 1, 2, 2, 2]
        assert [t.text for t in texts.versions(db, 1)] == [text(), text(more=RIVAL, rounds=3)]


def test_a_plate_dosed_before_the_amendment_and_read_after_it_is_a_later_one(rig):
    bench = rig().submit(rounds=2).run_to("incubating", "one-r2")
    amend(bench.store, text(("sigma = 0.1", "sigma = 0.2"), rounds=2), "tester")
    report = bench.run().report()
    assert (report.later.plates, report.chosen_after_data) == (("one-r2",), ("flat", "rising"))


def test_a_change_of_budget_or_before_any_data_marks_no_model(rig):
    bench = rig().submit()
    amend(bench.store, text(more=RIVAL), "tester")
    amend(bench.run().store, text(more=RIVAL, rounds=2, threshold=2.4), "tester")
    report = bench.run().report()
    assert (report.verdict, report.chosen_after_data, report.warnings) == ("decided", (), ())


def test_comments_and_a_dry_run_change_nothing(rig):
    bench = rig().submit().run()
    before = bench.report(), bench.observations()
    assert amend(bench.store, f"# A thought\n{text()}", "tester") is None
    assert amend(bench.store, text(MICROMOLAR), "tester", dry_run=True).version == 2
    assert (bench.report(), bench.observations()) == before


def test_nothing_computed_for_the_old_text_is_used_for_the_new(rig):
    given = []

    def learning(campaign, wells, *, checkpoints, **options):
        given.append((len(campaign.models), len(wells), checkpoints))
        if given[-1][:2] == (2, 4):
            amend(bench.store, text(more=RIVAL), "tester")
        analysis = analyze(campaign, wells, **options)
        models = {n: m.model_copy(update={"checkpoint": b"x"}) for n, m in analysis.models.items()}
        return analysis.model_copy(update={"models": models})

    bench = rig(methods=cheap(learning)).submit()
    report = bench.run().report()
    assert given == [(2, 0, {}), (2, 4, {"flat": b"x", "rising": b"x"}), (3, 4, {})]
    assert [list(done.models) for done in report.rounds] == [["flat", "rising", "square"]]


@pytest.mark.parametrize("state", ["seeding", "incubating"])
def test_a_new_unit_converts_every_stored_dose_and_the_simulated_cells_stay(rig, state):
    def in_unit(top):
        def designed(*arguments, **options):
            plan = cheap().design(*arguments, **options)
            scale = arguments[0].factors["L"].range[1] / top
            doses = [
                c.model_copy(update={"doses": {"L": c.doses["L"] * scale}}) for c in plan.conditions
            ]
            return plan.model_copy(update={"conditions": tuple(doses)})

        return designed

    data = [Observation(doses={"L": 5}, value=0.6, well="A1")]
    bench = rig(methods=cheap(design=in_unit(100)), respond=None).submit(rounds=3, data=data)
    bench.run_to(state, "one-r2")
    state_dose(bench.store, "one:data", "A1", {"L": 6}, "a slip", "tester")
    before, volumes = bench.observations(), bench.plan("one-r2").transfers
    true_model = ('models.rising = { signal = "b * L"', 'models.other = { signal = "b"')
    made = amend(bench.store, text(MICROMOLAR, true_model, rounds=3), "tester")
    assert "multiplied by 0.001" in made.changes[-1]
    wells = bench.run().observations()
    assert [w.doses["L"] for w in wells[:5]] == pytest.approx([w.doses["L"] / 1000 for w in before])
    assert (len(wells), bench.executed("one-r2")) == (13, list(volumes))
    assert all(w.value == pytest.approx(0.1 + 100 * w.doses["L"], rel=0.5) for w in wells)
    assert bench.report().truth == "rising"


@pytest.mark.parametrize(
    ("swap", "complaint"),
    [
        (('name = "one"', 'name = "won"'), "there is no campaign 'won'"),
        (('unit = "nM"', 'unit = "ng/mL"'), "molar mass"),
        (("L", "M"), "no stock of it"),
        (("design.wells", "cell_lines.hek = {}\ndesign.wells"), "hold unnamed cells"),
        (("design.wells", "time = { unit = 'h', reads = [1] }\ndesign.wells"), "have no time"),
        (("design.wells = 2", "design.wells = 200"), "the plate holds"),
        (
            ("design.wells", "variation.effects = [{on='L', by='donor', sd=1}]\ndesign.wells"),
            "donor",
        ),
        (("threshold", "treshold"), "did you mean threshold"),
    ],
)
def test_what_cannot_be_converted_is_refused_and_changes_nothing(rig, swap, complaint):
    bench = rig().submit(data=[Observation(doses={"L": 5}, value=1)] * 20, threshold=10).run()
    before = bench.report()
    with pytest.raises(OccamlabError, match=complaint):
        amend(bench.store, text(swap), "tester")
    assert bench.report() == before


@pytest.mark.parametrize(
    ("lab", "complaint"),
    [
        ("stocks.L = { concentration = 1000 }", "has no unit"),
        ("reference.doses.L = 0.05", "reference"),
    ],
)
def test_a_unit_is_not_changed_under_a_lab_file_that_relies_on_it(rig, lab, complaint):
    with pytest.raises(OccamlabError, match=complaint):
        amend(rig(lab).submit().store, text(MICROMOLAR), "tester")


def test_a_factor_can_be_added_and_dropped_only_while_no_counted_well_holds_it(rig):
    second = "factors.M = { range = [1, 100], unit = 'nM' }\n"
    bench = rig("stocks.M = { concentration = 1, unit = 'uM' }")
    bench.submit(data=[Observation(doses={"L": 5}, value=1, well=w) for w in ("A1", "A2")])
    amend(bench.store, text(more=second), "tester")
    assert [well.doses for well in bench.observations()] == [{"L": 5, "M": 0}] * 2
    state_dose(bench.store, "one:data", "A1", {"M": 1}, "a splash", "tester")
    with pytest.raises(OccamlabError, match="wells of one:data hold M"):
        amend(bench.store, text(), "tester")
    actions.exclude(bench.store, "one:data", ["A1"], "it holds M", "tester")
    amend(bench.store, text(), "tester")
    assert [well.doses for well in bench.observations()] == [{"L": 5}]
    with pytest.raises(OccamlabError, match="amend it back first"):
        actions.include(bench.store, "one:data", ["A1"], "tester")


def test_a_smaller_budget_withdraws_the_undosed_plates_beyond_it(rig):
    bench = rig("simulation.operator = false").submit(rounds=3, in_flight=3).run()
    amend(bench.store, text(rounds=2, in_flight=3), "tester")
    assert [task.plate for task in bench.run().tasks()] == ["one-r1", "one-r2"]


@pytest.mark.parametrize("mend", ["amend", "resume"])
def test_readings_outside_the_priors_hold_the_campaign_until_a_person_acts(rig, mend):
    def check_priors(campaign, wells):
        far = wells and "square" not in campaign.models
        return OutsidePriors(reason="Too bright.", lines="[noise]") if far else None

    bench = rig(methods=cheap(check_priors=check_priors)).submit(rounds=3, threshold=2.4).run()
    report = bench.report()
    assert (report.state, report.verdict, len(report.plates)) == ("held", "running", 1)
    assert bench.events("held")[0].message.endswith("allow the readings:\n[noise]")
    if mend == "amend":
        amend(bench.store, text(more=RIVAL, rounds=3, threshold=2.4), "tester")
    else:
        actions.resume(bench.store, "one", "tester")
    assert (bench.run().report().verdict, len(bench.report().plates)) == ("decided", 2)
