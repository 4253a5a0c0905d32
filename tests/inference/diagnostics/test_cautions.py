import numpy as np

from occamlab.campaign.priors import Prior
from occamlab.inference.diagnostics.cautions import about_parameters
from occamlab.models.parameters import Parameters


def cautions_at(normal):
    parameters = Parameters({"sd.gradient": Prior("lognormal", -3, 0.5)})
    return list(about_parameters(parameters, np.full((100, 1), normal)))


def test_an_effect_far_larger_than_expected_is_not_blamed_on_its_prior():
    [caution] = cautions_at(3.0)
    assert caution.startswith("More variation than its prior expects: sd.gradient.")


def test_an_effect_that_is_ordinary_or_absent_needs_no_caution():
    assert cautions_at(0.0) == cautions_at(-3.0) == []
