import re

import numpy as np
import pytest

from occamlab.design import scenarios
from occamlab.design.next_plate import design_plate
from occamlab.design.request import PlateRequest
from occamlab.steps import update
from occamlab_protocols.conditions import Condition
from tests.campaigns import BINDING, campaign


def test_a_design_says_what_it_predicts_and_how_many_wells_it_has_chosen():
    rules, said = campaign(BINDING), []
    prior = update(rules, (), seed=0, sensitivity=False)
    design_plate(rules, prior, (), PlateRequest(seed=0, conditions=40, replicates=2), said.append)
    predicted = [m[1] for doing in said if (m := re.fullmatch(r"(\w+): predicting \d+ \w+", doing))]
    assert predicted == list(rules.models)
    assert sum(doing.startswith("choosing wells: ") for doing in said) == 2
    assert len(said) < 20


def test_predictions_that_are_reported_in_parts_are_those_of_the_whole(monkeypatch):
    rules, said = campaign(BINDING), []
    name, model = next(iter(update(rules, (), seed=0, sensitivity=False).models.items()))
    monkeypatch.setattr(scenarios, "CORES", 1)
    wells = [Condition(doses=dict.fromkeys(rules.factors, dose)) for dose in (1, 10)]
    found = scenarios.predict_readings(
        rules, name, model, (), wells, None, {}, np.random.default_rng(0), progress=said.append
    )
    assert said[1:] == [f"{name}: predicting 2 conditions, {n}% of the way" for n in (34, 68)]
    assert pytest.approx(found.predictor(found.table).location) == found.location[:, :, 0].T
