import pytest

from occamlab.campaign.campaign_file import load_campaign, parse_campaign
from occamlab.campaign.examples import example_folder, example_names
from occamlab.errors import InputError
from tests.campaigns import BINDING


def problems(text):
    with pytest.raises(InputError) as caught:
        parse_campaign(text)
    return [str(problem) for problem in caught.value.problems]


def test_every_problem_is_listed_at_once_with_its_place():
    text = (
        BINDING.replace("unit =", "units =")
        .replace("uniform(0.5, 2)", "uniform(2, 0.5)", 1)
        .replace('"top * C"', '"Top * C"')
        .replace("sigma = 0.1", 'sigma = "a little"')
        .replace("low = { R0 = 0.1 }", "low = { R1 = 0.1 }")
    )
    found = "\n".join(problems(text))
    assert "factors.L.units: unknown key; did you mean unit?" in found
    assert "models.single.priors.top: the bounds of uniform(2, 0.5) are reversed" in found
    assert "models.single.signal: Top is not defined; did you mean top?" in found
    assert "noise.sigma: 'a little' is neither a number nor a prior" in found
    assert "models.dimer.totals.R: the cell line low has no R0" in found


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("[1e-3, 1e3]", "[1e3, 1e-3]", "factors.L.range: [1000.0, 0.001] is reversed"),
        ("[1e-3, 1e3]", "[-1, 1]", "cannot be negative"),
        ("[1e-3, 1e3]", "[0, inf]", "factors.L.range[2]: should be a finite number"),
        ("[1e-3, 1e3]", '["low", 1]', "factors.L.range[1]: should be a valid number"),
        ("sigma = 0.1", "sigma = 0", "noise.sigma: must be above zero"),
        ("sigma = 0.1", 'sigma = "normal(1, 1)"', "negative spread"),
        ("sigma = 0.1", "sigma = 0.1, cv = 0.1", "proportional already"),
        ("sigma = 0.1", "sigma = 0.1, df = 5", "`df` goes with"),
        ("sigma = 0.1", "sigma = 0.1, cell_lines.ful.sigma = 1", "did you mean full?"),
        ("lognormal", "poisson", "noise.kind: should be 'normal'"),
        ("loguniform(1e-2, 1e2)", "loguniform(-2, 2)", "they are values, not logs"),
        ("loguniform(1e-2, 1e2)", "normal(1, 0)", "must be above zero"),
        ("L + R <-> C : K", "L + R = C : K", "needs exactly one <->"),
        ("L + R <-> C : K", "L + R -> C : K", "totals: belongs to a model at equilibrium"),
        ("L + R <-> C : K", "L + R <-> C", "no equilibrium constant"),
        ("L + R <-> C : K", "L + Q <-> C : K", "nothing sets the level of Q"),
        ("L + R <-> C : K", "L + R <-> C : K * C", "can stand only in `signal`"),
        ("L + R <-> C : K", "L + R <-> C + R : K", "on both sides"),
        ('R = "R0"', 'R = "R0", C = 1', "ties together"),
        ('R = "R0"', 'C = "R0"', "smallest building blocks"),
        ('R = "R0"', 'R = "R0", L = 1', "list it in `depleted`"),
        ('signal = "top * C"', 'signal = "C"\ndepleted = ["R"]', "R is not a factor"),
        ('signal = "top * C"', "", "models.single.signal: is missing"),
        ("{ K =", "{ L = 1, K =", "L is also a factor"),
        ("factors.L =", "factors.value.range = [0, 1]\nfactors.L =", "name of a table column"),
        ("factors.L =", 'factors."IL-2".range = [0, 1]\nfactors.L =', "cannot stand in"),
        ('name = "binding"', "name = “binding”", "use straight quotes"),
        ("name = ", "name =\N{NO-BREAK SPACE}", "non-breaking spaces"),
        ('name = "binding"', 'name = "b"\ndesign.wells = 385', "design.wells: should be less"),
    ],
)
def test_a_mistake_is_named(old, new, expected):
    assert any(expected in problem for problem in problems(BINDING.replace(old, new)))


@pytest.mark.parametrize("key", ["models", "factors", "noise", "cell_lines"])
def test_a_table_given_as_a_number_is_a_problem_and_no_crash(key):
    assert any(
        problem.startswith(f"{key}: should be a table") for problem in problems(f"{key} = 3")
    )


def test_a_cycle_must_obey_detailed_balance():
    cycle = '"2 C <-> D : K2", "2 L + 2 R <-> D : {}"'
    parse_campaign(BINDING.replace('"2 C <-> D : K2"', cycle.format("K2 * K ** 2")))
    [problem] = problems(BINDING.replace('"2 C <-> D : K2"', cycle.format("K2 * K")))
    assert "closes a cycle" in problem


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_from_windows_editors_load(tmp_path, encoding):
    path = tmp_path / "campaign.toml"
    path.write_bytes(BINDING.replace("nM", "µM").replace("\n", "\r\n").encode(encoding))
    assert load_campaign(path).factors["L"].unit == "µM"


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.toml: cannot be read"):
        load_campaign(tmp_path / "absent.toml")


@pytest.mark.parametrize("name", example_names())
def test_every_example_loads_with_rivals(name):
    assert len(load_campaign(example_folder(name) / "campaign.toml").models) >= 2


def shorthand(mechanism, ligands, first, second, extra=""):
    factors = "".join(f"factors.{ligand}.range = [1, 10]\n" for ligand in ligands)
    return parse_campaign(f"""
        name = "bmp"
        noise = {{ kind = "normal", sigma = 1 }}
        {factors}
        [models.m]
        {extra}
        [models.m.bmp]
        mechanism = "{mechanism}"
        ligands = {ligands}
        type1 = {{ {", ".join(f"A{i} = 1" for i in range(first))} }}
        type2 = {{ {", ".join(f"B{i} = 1" for i in range(second))} }}
        affinity = "loguniform(0.01, 100)"
        efficiency = "uniform(0.1, 1)"
    """).models["m"]


@pytest.mark.parametrize(("mechanism", "count"), [("onestep", 240), ("twostep", 280)])
def test_the_shorthand_builds_the_full_pathway(mechanism, count):
    assert len(shorthand(mechanism, [f"L{i}" for i in range(10)], 4, 3).priors) == count


def test_the_shorthand_writes_two_steps_and_yields_to_a_models_own_priors():
    model = shorthand("twostep", ["L"], 1, 1, "priors.K_L_A0 = 3")
    assert [reaction.text for reaction in model.reactions] == [
        "L + A0 <-> D_L_A0 : K_L_A0",
        "D_L_A0 + B0 <-> T_L_A0_B0 : K_L_A0_B0",
    ]
    assert model.signal.text == "e_L_A0_B0 * T_L_A0_B0"
    assert model.priors["K_L_A0"] == 3
