"""Random effects, against dense normal densities and against brute-force integration."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import occamlab
from occamlab.campaign.campaign_file import parse_campaign
from occamlab.data.observations import Observation
from occamlab.inference.targets import marginal_target
from occamlab.likelihood.density import Likelihood

HEAD = """
name = "varying"
factors.L.range = [1e-2, 1e2]
cell_lines = { a = { R = 1 }, b = { R = 0.4 } }
models.m.signal = "top * R * L / (half + L)"
models.m.priors = { top = "loguniform(0.5, 4)", half = "loguniform(0.1, 10)" }
models.other = { signal = "c * L", priors = { c = 1 } }
"""
RNG = np.random.default_rng(0)
COUNT = 24
DOSE = np.tile([0, 0.1, 0.5, 1, 4, 50], 4)
PLATE = np.repeat(["p", "q"], 12)
LINE = np.tile(np.repeat(["a", "b"], 6), 2)
ROW, COLUMN = np.divmod(np.r_[RNG.permutation(24)[:12], RNG.permutation(24)[:12]], 6)
DONOR = RNG.choice(["x", "y", "z"], COUNT)
LEVEL = np.where(LINE == "a", 1, 0.4)
MEAN = 2 * LEVEL * DOSE / (1 + DOSE) + 0.1
VALUES = MEAN * np.exp(0.15 * RNG.standard_normal(COUNT) + 0.2 * (PLATE == "q"))


def likelihood(noise, variation, censored=(), **columns):
    campaign = parse_campaign(f"{HEAD}noise = {{ {noise}, background = 0.1 }}\n{variation}")
    wells = [
        Observation(
            doses={"L": DOSE[i]},
            cell_line=LINE[i],
            plate=PLATE[i],
            value=VALUES[i],
            censored=i in censored,
            **{"well": f"{'ABCD'[ROW[i]]}{COLUMN[i] + 1}", "groups": {"donor": DONOR[i]}} | columns,
        )
        for i in range(COUNT)
    ]
    return Likelihood(campaign, "m", wells)


def effects(*listed):
    tables = (f'{{ on = "{on}", by = {list(by)}, sd = {sd} }}' for on, by, sd in listed)
    return f"variation.effects = [{', '.join(tables)}]"


def at_truth(model, count=1):
    return model.parameters.table({"top": [2.0] * count, "half": [1.0] * count})


def same(*columns):
    return np.all([column[:, None] == column for column in columns], axis=0)


EDGE = (ROW == 0) | (COLUMN == 0)
CROSSED = [
    (("cell_line",), 0.3, same(LINE)),
    (("plate", "cell_line"), 0.1, same(PLATE, LINE)),
    (("day",), 0.2, same(PLATE)),
    (("donor",), 0.15, same(DONOR)),
    (("plate", "row"), 0.05, same(PLATE, ROW)),
    (("column",), 0.07, same(COLUMN)),
    (("plate", "edge"), 0.12, same(PLATE, EDGE)),
    (("well",), 0.04, same(ROW, COLUMN)),
]


def test_crossed_gains_on_the_log_scale_match_a_dense_normal_density():
    listed = effects(*(("noise.gain", by, sd) for by, sd, _ in CROSSED))
    model = likelihood('kind = "lognormal", sigma = 0.1', listed)
    covariance = 0.1**2 * np.eye(COUNT) + sum(sd**2 * shared for _, sd, shared in CROSSED)
    expected = stats.multivariate_normal(np.log(MEAN), covariance).logpdf(np.log(VALUES))
    assert model.is_exact
    assert model(at_truth(model))[0] == pytest.approx(expected - np.log(VALUES).sum(), abs=1e-8)


def test_gains_and_baselines_on_the_linear_scale_match_a_dense_normal_density():
    listed = effects(("noise.gain", ["donor"], 0.2), ("noise.baseline", ["plate", "row"], 0.05))
    model = likelihood('kind = "normal", sigma = 0.05, cv = 0.1, plate_sd = 0.1', listed)
    gains = (0.2**2 * same(DONOR) + 0.1**2 * same(PLATE)) * np.outer(MEAN, MEAN)
    covariance = np.diag(0.05**2 + (0.1 * MEAN) ** 2) + gains + 0.05**2 * same(PLATE, ROW)
    expected = stats.multivariate_normal(MEAN, covariance).logpdf(VALUES)
    assert model(at_truth(model))[0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("kind", ["lognormal", "log_student_t", "normal", "student_t"])
def test_effects_on_inputs_with_saturated_wells_match_brute_force(kind):
    """Each plate has its own potency, top and baseline, and each cell line its own level."""
    listed = effects(
        ("L", ["plate"], 0.5),
        ("top", ["plate"], 0.2),
        ("R", ["cell_line"], 0.2),
        ("noise.baseline", ["plate"], 0.02),
        ("c", ["plate"], 9),
    )
    on_log_scale, censored = kind.startswith("log"), [5, 17]
    cv = "" if on_log_scale else ", cv = 0.2"
    model = likelihood(
        f'kind = "{kind}", sigma = {0.2 if on_log_scale else 0.03}{cv}', listed, censored
    )
    rng, plate, line = np.random.default_rng(1), 1 * (PLATE == "q"), 1 * (LINE == "b")
    z = rng.standard_normal((4, 400_000, 2))
    dose = DOSE * np.exp(0.5 * z[0][:, plate])
    mean = 2 * np.exp(0.2 * z[1][:, plate] + 0.2 * z[2][:, line]) * LEVEL * dose / (1 + dose) + 0.1
    centre, errors = mean + 0.02 * z[3][:, plate], stats.t(4) if "student" in kind else stats.norm
    if on_log_scale:
        scores, scale = np.log(VALUES / np.maximum(centre, 1e-9)) / 0.2, 0.2 * VALUES
    else:
        scores = (VALUES - centre) / (scale := np.hypot(0.03, 0.2 * mean))
    terms = errors.logpdf(scores) - np.log(scale)
    terms[:, censored] = errors.logsf(scores[:, censored])
    expected = logsumexp(terms.sum(axis=1)) - np.log(len(terms))
    found = logsumexp(model.estimate(at_truth(model, 4096), rng)) - np.log(4096)
    assert found == pytest.approx(expected, abs=0.05)
    assert model.relinearised()(at_truth(model))[0] == pytest.approx(expected, abs=0.7)


def test_the_gradient_under_a_preset_follows_finite_differences():
    head = HEAD.replace("R = 0.4", 'R = "lognormal(-1, 0.3)"')
    noise = 'noise = { kind = "lognormal", sigma = "loguniform(0.05, 0.5)", background = 0.1 }'
    wells = [
        Observation(doses={"L": d}, cell_line=c, plate=p, value=v, well=f"{'ABCD'[r]}{k + 1}")
        for d, c, p, v, r, k in zip(DOSE, LINE, PLATE, VALUES, ROW, COLUMN, strict=True)
    ]
    model = Likelihood(parse_campaign(f'{head}{noise}\nvariation.preset = "cells"'), "m", wells)
    target = marginal_target(model, model.parameters)
    point, steps = np.full((1, target.dimension), 0.2), 1e-4 * np.eye(target.dimension)
    expected = (target.log_likelihood(point + steps) - target.log_likelihood(point - steps)) / 2e-4
    np.testing.assert_allclose(target.with_gradient(point)[1][0], expected, rtol=0.1, atol=0.15)


def sizes(model):
    return {name.removeprefix("sd.") for name in model.parameters.sizes}


def test_a_preset_leaves_out_what_the_table_cannot_support():
    noise, preset = 'kind = "lognormal", sigma = 0.1', 'variation.preset = "cells"'
    placed, bare = likelihood(noise, preset), likelihood(noise, preset, well=None)
    assert sizes(placed) - sizes(bare) == {"rows and columns", "outer ring", "gradient"}
    assert not {"gain by plate", "potency by lot"} & sizes(placed)
    assert "gain by plate" in sizes(likelihood(noise, preset, groups={"day": "Monday"}))


def test_a_stated_effect_takes_the_place_of_the_presets():
    listed = effects(("L", ["plate"], 0.3)) + '\nvariation.preset = "cells"'
    assert "potency by plate" not in sizes(likelihood('kind = "lognormal", sigma = 0.1', listed))


def test_an_effect_by_position_needs_the_wells_names():
    listed = effects(("noise.gain", ["row"], 0.1))
    with pytest.raises(occamlab.OccamlabError, match=r"noise\.gain by row .* `well` column"):
        likelihood('kind = "lognormal", sigma = 0.1', listed, well=None)


def test_a_plate_whose_slope_is_near_the_limit_leaves_both_approximations_close():
    """Where the slope's effect saturates, Gauss-Newton steps alone swing about the mode."""
    noise = 'noise = { kind = "lognormal", sigma = 0.1 }'
    campaign = parse_campaign(f'{HEAD}{noise}\nvariation.preset = "cells"')
    wells = [
        Observation(doses={"L": d}, cell_line="a", plate=name, value=2 * (d / (1 + d)) ** power)
        for name, power in (("usual", 1), ("steep", 1.45))
        for d in np.tile(np.logspace(-2, 2, 10), 3)
    ]
    model = Likelihood(campaign, "m", wells)
    table = at_truth(model, 64)
    table[model.parameters.rows["sd.slope by plate"]] = np.linspace(0.08, 0.16, 64)
    rng, expanded = np.random.default_rng(0), model.expanded_about(table)
    expected = logsumexp([expanded.estimate(table, rng) for _ in range(32)], axis=0) - np.log(32)
    for approximation in (expanded, expanded.relinearised()):
        assert np.abs(approximation(table) - expected).max() < 1


def test_heavy_tails_do_not_keep_the_fast_approximation_at_a_poor_guess_of_the_gains():
    listed = effects(("noise.gain", ["plate"], 1.0), ("L", ["plate"], 0.1))
    model = likelihood('kind = "log_student_t", sigma = 0.15', listed)
    expanded, far = model.expanded_about(at_truth(model, 8)), at_truth(model)
    far[model.parameters.rows["top"]] *= 3
    # Newton steps on the t density alone miss by 60 nats.
    assert expanded(far) == pytest.approx(model.relinearised()(far), abs=5)
