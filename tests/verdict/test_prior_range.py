import random
import re
import tomllib

import pytest

from occamlab.campaign.campaign_file import parse_campaign
from occamlab.data.observations import Observation
from occamlab.verdict.prior_range import outside_priors

MODELS = """
name = "range"
factors.L.range = [0.1, 100]
[noise]
kind = "{kind}"
sigma = "loguniform(0.02, 0.5)"
background = "loguniform(1e-3, 0.1)"
plate_sd = 0.2
[models.saturating]
signal = "top * L / (K + L)"
priors = {{ top = "uniform(0.1, 1)", K = "loguniform(0.1, 100)" }}
[models."a line"]
signal = "scale * L"
priors = {{ scale = "loguniform(1e-3, 1e-2)" }}
"""


def wells(gain, plate="p1", hill=1):
    rng = random.Random(0)
    return [
        Observation(
            doses={"L": dose},
            value=gain * (0.01 + 0.6 * dose**hill / (3**hill + dose**hill)) * rng.uniform(0.9, 1.1),
            plate=plate,
        )
        for dose in (0, 0.1, 0.3, 1, 3, 10, 30, 100) * 2
    ]


def pasted(text, lines):
    """The campaign with each suggested line in the place of its namesake."""
    for line in lines.splitlines():
        if line.startswith("["):
            start = text.index(line)
        else:
            key = line.partition(" ")[0]
            text = text[:start] + re.sub(f"(?m)^{key} = .*", line, text[start:], count=1)
    return text


@pytest.mark.parametrize(
    ("kind", "gain"), [("lognormal", 5e4), ("normal", 5e4), ("log_student_t", 1e-7)]
)
def test_readings_on_another_scale_are_noticed_and_the_lines_allow_them(kind, gain):
    text = MODELS.format(kind=kind)
    found = outside_priors(parse_campaign(text), wells(gain))
    assert "readings of p1" in found.reason
    assert set(tomllib.loads(found.lines)["models"]) == {"saturating", "a line"}
    amended = parse_campaign(pasted(text, found.lines))
    assert outside_priors(amended, wells(gain)) is None
    scale = amended.models["saturating"].priors["scale_"]
    assert scale.first < gain < scale.second


@pytest.mark.parametrize("kind", ["lognormal", "normal"])
def test_a_wrong_mechanism_a_bright_plate_and_a_wild_well_are_not(kind):
    campaign = parse_campaign(MODELS.format(kind=kind))
    wild = Observation(doses={"L": 1}, value=1e9, plate="p1")
    for observations in ([], wells(1, hill=6), wells(5), [*wells(1), wild]):
        assert outside_priors(campaign, observations) is None


def test_one_plate_on_another_scale_is_named_and_no_prior_is_suggested():
    found = outside_priors(
        parse_campaign(MODELS.format(kind="lognormal")), [*wells(1), *wells(5e4, "p2")]
    )
    assert ("readings of p2" in found.reason, found.lines) == (True, "")
