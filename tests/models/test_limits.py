"""Models that would take too long to compile are refused, and large ones that fit are right."""

from itertools import combinations

import numpy as np
import pytest

from occamlab.campaign.campaign_file import parse_campaign
from occamlab.errors import OccamlabError
from occamlab.models.registry import build_model
from occamlab.models.response import response
from occamlab.numerics.ode import rosenbrock
from occamlab_protocols.conditions import Condition

HEAD = 'name = "large"\nfactors.L.range = [1, 2]\nnoise = { kind = "normal", sigma = 1 }\n'


def powers(base, count):
    return "+".join(f"({base}+{i})**k" for i in range(count))


def coupled(states, times=1):
    total = "+".join([f"x{i}" for i in range(states)] * times)
    return "".join(f'rates.x{i} = "-({total})"\n' for i in range(states)) + 'signal = "x0"'


def network(totals, pairs):
    reactions = [f"R{i} + R{j} <-> C{i}_{j} : k" for i, j in pairs]
    lines = (f"totals.R{i} = 1" for i in range(totals))
    return "\n".join([f"reactions = {reactions}", 'signal = "C0_1"', *lines])


def campaign_of(model):
    return parse_campaign(f'{HEAD}time.unit = "s"\n[models.m]\npriors.k = 0.3\n{model}')


TOO_LARGE = {
    "a long formula": (f'signal = "{"+".join(["L**15"] * 8000)}"', "more than 50,000 operations"),
    "powers in a rate": (f'rates.x = "{powers("x", 8000)}"\nsignal = "x"', "50,000 operations"),
    "300 coupled states": (coupled(300), "50,000 operations"),
    "120 coupled states": (coupled(120), "states or species depend on each other"),
    "long coupled rates": (coupled(100, times=3), "derivatives .* the limit is 1,000,000"),
    "coupled species": (network(45, combinations(range(45), 2)), "limit is about 42 that all do"),
    "many species": (network(501, [(0, 1)]), "501 totals, and the limit is 500"),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_a_model_is_refused_before_it_is_differentiated(name, monkeypatch):
    model, cause = TOO_LARGE[name]
    monkeypatch.delattr(rosenbrock, "jacobian")
    with pytest.raises(OccamlabError, match=f"the model m is too large: .*{cause}"):
        build_model(campaign_of(model), "m")


def test_a_formula_of_a_thousand_powers_is_evaluated():
    respond = response(campaign_of(f'signal = "{powers("L", 1000)}"'), "m", {"k": 0.3})
    [found] = respond([Condition(doses={"L": 1.5})])
    assert found == pytest.approx(((1.5 + np.arange(1000)) ** 0.3).sum(), rel=1e-12)
