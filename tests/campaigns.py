"""Small campaigns that many tests share. A model that recurs is compiled only once."""

import numpy as np

from occamlab.campaign.campaign_file import parse_campaign
from occamlab.campaign.schema import Noise
from occamlab.campaign.toml_file import parse_toml
from occamlab.data.observations import Observation

LINES = """
name = "lines"
factors.x.range = [0, 2]
noise = { kind = "normal", sigma = 0.3 }

[models.flat]
signal = "a"
priors = { a = "normal(0, 1)" }

[models.sloped]
signal = "a + b * x"
priors = { a = "normal(0, 1)", b = "normal(0, 1)" }
"""

BINDING = """
name = "binding"
factors.L = { range = [1e-3, 1e3], unit = "nM" }
noise = { kind = "lognormal", sigma = 0.1, background = 0.01 }
cell_lines = { full = { R0 = 1 }, low = { R0 = 0.1 }, none = { R0 = 0 } }

[models.single]
reactions = ["L + R <-> C : K"]
totals = { R = "R0" }
signal = "top * C"
priors = { K = "loguniform(1e-2, 1e2)", top = "uniform(0.5, 2)" }

[models.dimer]
reactions = ["L + R <-> C : K", "2 C <-> D : K2"]
totals = { R = "R0" }
signal = "2 * top * D"
priors = { K = "loguniform(1e-2, 1e2)", K2 = "loguniform(0.1, 100)", top = "uniform(0.5, 2)" }
"""


def campaign(text, noise=None, **design):
    """The campaign in ``text``, with another noise table or other design settings."""
    parsed = parse_campaign(text)
    update = {"design": parsed.design.model_copy(update=design)}
    if noise:
        update["noise"] = Noise.model_validate(parse_toml(f"n = {{ {noise} }}", "noise")["n"])
    return parsed.model_copy(update=update)


def wells(factor, doses, values, **shared):
    return [
        Observation(doses={factor: dose}, value=value, **shared)
        for dose, value in zip(doses, values, strict=True)
    ]


def single_site(doses, constant=2.0, top=1.0):
    doses = np.asarray(doses)
    return top * constant * doses / (1 + constant * doses) + 0.01
