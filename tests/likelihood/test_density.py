import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import logsumexp

from occamlab.data.observations import Observation
from occamlab.inference.targets import marginal_target
from occamlab.likelihood.density import Likelihood
from tests.campaigns import BINDING, campaign, single_site

DOSES = np.array([0, 0.01, 0.1, 0.3, 1, 10])
MEAN = single_site(DOSES)
VALUES = MEAN * np.exp([0.25, 0.1, 0.3, 0.9, 0.15, 0.2])


def observed(values=VALUES, doses=DOSES, **columns):
    return [
        Observation(
            doses={"L": dose},
            value=value,
            **{"cell_line": "full"} | {name: column[i] for name, column in columns.items()},
        )
        for i, (dose, value) in enumerate(zip(doses, values, strict=True))
    ]


def log_likelihood(noise, observations, estimates=4096):
    model = Likelihood(campaign(BINDING, f"{noise}, background = 0.01"), "single", observations)
    return exact(model, model.parameters.table({"K": [2.0], "top": [1.0]}), estimates)


def exact(model, column, estimates):
    """The mean of many unbiased estimates."""
    found = model.estimate(np.tile(column, estimates), np.random.default_rng(0))
    return logsumexp(found) - np.log(estimates)


@pytest.mark.parametrize(
    ("noise", "expected"),
    [
        ('kind = "normal", sigma = 0.2', stats.norm(MEAN, 0.2).logpdf(VALUES)),
        ('kind = "lognormal", sigma = 0.2', stats.lognorm(0.2, scale=MEAN).logpdf(VALUES)),
        ('kind = "student_t", sigma = 0.2, df = 3', stats.t(3, MEAN, 0.2).logpdf(VALUES)),
        (
            'kind = "log_student_t", sigma = 0.2',
            stats.t(4, np.log(MEAN), 0.2).logpdf(np.log(VALUES)) - np.log(VALUES),
        ),
        (
            'kind = "normal", sigma = 0.05, cv = 0.3',
            stats.norm(MEAN, np.hypot(0.05, 0.3 * MEAN)).logpdf(VALUES),
        ),
    ],
)
def test_each_kind_of_noise_keeps_every_constant(noise, expected):
    assert log_likelihood(noise, observed()) == pytest.approx(expected.sum(), abs=1e-8)


def test_a_cell_line_may_have_its_own_noise_and_background():
    noise = 'kind = "normal", sigma = 0.2, cell_lines.none = { sigma = 0.5, background = 0.3 }'
    found = log_likelihood(noise, observed(cell_line=["full"] * 4 + ["none"] * 2))
    expected = stats.norm([*MEAN[:4], 0.3, 0.3], [0.2] * 4 + [0.5] * 2).logpdf(VALUES).sum()
    assert found == pytest.approx(expected)


def test_each_plate_has_one_effect_and_each_dilution_one_error():
    plates = np.array(["a", "a", "a", "a", "b", "b"])
    routes = [(), ("1", "2", "3"), ("1", "2"), ("1", "2"), ("1",), ()]
    slopes = 2 * DOSES / (1 + 2 * DOSES) ** 2 / MEAN
    shared_steps = np.array([[len(set(a) & set(b)) for a in routes] for b in routes])
    covariance = 0.1**2 * np.eye(6) + (plates[:, None] == plates) * (
        0.2**2 + 0.03**2 * shared_steps * np.outer(slopes, slopes)
    )
    expected = stats.multivariate_normal(np.log(MEAN), covariance).logpdf(np.log(VALUES))
    wells = observed(plate=plates.tolist(), routes=[{"L": route} for route in routes])
    found = log_likelihood('kind = "lognormal", sigma = 0.1, plate_sd = 0.2', wells)
    assert found == pytest.approx(expected - np.log(VALUES).sum(), abs=1e-8)


@pytest.mark.parametrize(("sigma", "counted"), [("0.01", 1), ('"loguniform(0.005, 1)"', 0)])
def test_a_wells_own_pipetting_error_counts_unless_an_inferred_noise_covers_it(sigma, counted):
    slopes = 2 * DOSES / (1 + 2 * DOSES) ** 2 / MEAN
    shared = 0.03**2 * np.outer(slopes, slopes)
    covariance = 0.01**2 * np.eye(6) + shared + counted * np.diag(shared.diagonal())
    expected = stats.multivariate_normal(np.log(MEAN), covariance).logpdf(np.log(VALUES))
    noise = f'kind = "lognormal", sigma = {sigma}, background = 0.01'
    wells = observed(routes=[{"L": ("A1", "well")}] * 6)
    model = Likelihood(campaign(BINDING, noise), "single", wells)
    table = model.parameters.table({"K": [2.0], "top": [1.0], "noise.sigma": [0.01]})
    assert model(table) == pytest.approx(expected - np.log(VALUES).sum(), abs=1e-6)


def test_on_the_linear_scale_the_plate_effect_is_a_gain():
    covariance = 0.1**2 * np.eye(6) + 0.2**2 * np.outer(MEAN, MEAN)
    found = log_likelihood('kind = "normal", sigma = 0.1, plate_sd = 0.2', observed())
    assert found == pytest.approx(stats.multivariate_normal(MEAN, covariance).logpdf(VALUES))


@pytest.mark.parametrize("copies", [1, 5])
@pytest.mark.parametrize("saturated", [0, 2])
@pytest.mark.parametrize(
    ("kind", "errors"), [("lognormal", stats.norm), ("log_student_t", stats.t(4))]
)
def test_heavy_tails_and_censoring_match_direct_integration(kind, errors, saturated, copies):
    censored = np.tile(np.arange(6) >= 6 - saturated, copies)
    values, mean = np.tile(VALUES, copies), np.tile(MEAN, copies)

    def log_density(effect):
        z = (np.log(values / mean) - effect) / 0.1
        terms = np.where(censored, errors.logsf(z), errors.logpdf(z) - np.log(0.1 * values))
        return terms.sum() + stats.norm(0, 0.2).logpdf(effect)

    grid = np.linspace(-1.5, 1.5, 601)
    expected = np.log(integrate.trapezoid(np.exp([log_density(g) for g in grid]), grid))
    wells = observed(values, np.tile(DOSES, copies), censored=censored.tolist())
    noise = f'kind = "{kind}", sigma = 0.1, plate_sd = 0.2'
    assert log_likelihood(noise, wells, estimates=2**18) == pytest.approx(expected, abs=0.002)


def test_dose_error_under_heavy_tails_matches_a_simulation_of_the_dilutions():
    doses = np.repeat(DOSES[1:], 4)
    depth = np.repeat([3, 2, 1, 1, 0], 4)
    rng = np.random.default_rng(0)
    values = single_site(doses) * np.exp(0.1 + 0.05 * rng.standard_t(4, len(doses)))
    steps = 0.03 * rng.standard_normal((200_000, 3))
    actual = doses * np.exp(steps @ (np.arange(3)[:, None] < depth))
    effects = 0.2 * rng.standard_normal((len(steps), 1))
    terms = stats.t(4, np.log(single_site(actual)) + effects, 0.05).logpdf(np.log(values))
    expected = logsumexp(terms.sum(axis=1)) - np.log(len(steps)) - np.log(values).sum()
    wells = observed(values, doses, routes=[{"L": tuple("abc"[:n])} for n in depth])
    found = log_likelihood('kind = "log_student_t", sigma = 0.05, plate_sd = 0.2', wells)
    assert found == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize(
    "noise",
    [
        'kind = "lognormal", sigma = "loguniform(0.1, 1)", background = "lognormal(-4, 1)"',
        'kind = "student_t", sigma = "uniform(0.1, 1)", cv = "loguniform(0.1, 1)"',
    ],
)
def test_the_gradient_matches_finite_differences(noise, monkeypatch):
    monkeypatch.setattr("occamlab.inference.targets.MIN_GRADIENT_DIMENSION", 1)
    wells = [
        w for n in range(12) for w in observed(censored=[False] * 5 + [True], plate=[str(n)] * 6)
    ]
    model = Likelihood(campaign(BINDING, noise), "dimer", wells)
    target = marginal_target(model, model.parameters)
    point = np.random.default_rng(0).standard_normal((1, target.dimension))
    steps = 1e-3 * np.eye(target.dimension)
    expected = (target.log_likelihood(point + steps) - target.log_likelihood(point - steps)) / 2e-3
    value, gradient = target.with_gradient(point)
    assert value == pytest.approx(target.log_likelihood(point))
    np.testing.assert_allclose(gradient[0], expected, rtol=2e-3, atol=1e-3)


def test_many_plates_add_up_to_their_separate_likelihoods():
    noise = 'kind = "lognormal", sigma = 0.1, plate_sd = 0.2'
    plates = [observed(VALUES * (1 + n / 50), plate=[str(n)] * 6) for n in range(30)]
    interleaved = [well for wells in zip(*plates, strict=True) for well in wells]
    expected = sum(log_likelihood(noise, plate) for plate in plates)
    assert log_likelihood(noise, interleaved) == pytest.approx(expected)
