import math

import libsbml
import numpy as np
import pytest

from occamlab.campaign.sbml import read_model
from occamlab.models.kinetics.model_file import run_model_file

T = np.array([0, 0.5, 2.0])


def mathml(formula):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2]


def sbml(species="", parameters="", rest="", model="", constant="true", root=""):
    """A model with the compartment V. ``rest`` holds its further lists."""
    return f"""<?xml version="1.0" encoding="UTF-8"?>
    <sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2" {root}>
    <model {model}>
    <listOfCompartments><compartment id="V" size="2" constant="{constant}"/></listOfCompartments>
    <listOfSpecies>{species}</listOfSpecies>
    <listOfParameters>{parameters}</listOfParameters>{rest}</model></sbml>"""


def species(name, start='initialAmount="6"', only="false", boundary="false", more=""):
    return (
        f'<species id="{name}" compartment="V" {start} hasOnlySubstanceUnits="{only}" '
        f'boundaryCondition="{boundary}" constant="false" {more}/>'
    )


def parameter(name, value=0):
    return f'<parameter id="{name}" value="{value}" constant="false"/>'


def rules(**formulas):
    """Assignment rules, and rate rules for the names that start with d_."""
    written = (
        f'<rateRule variable="{name[2:]}">{mathml(formula)}</rateRule>'
        if name.startswith("d_")
        else f'<assignmentRule variable="{name}">{mathml(formula)}</assignmentRule>'
        for name, formula in formulas.items()
    )
    return f"<listOfRules>{''.join(written)}</listOfRules>"


def decay(law, reference='stoichiometry="1"', local=""):
    return f"""<listOfReactions><reaction id="J" reversible="false"><listOfReactants>
    <speciesReference species="S" {reference} constant="false"/></listOfReactants><kineticLaw>
    {mathml(law)}<listOfLocalParameters>{local}</listOfLocalParameters>
    </kineticLaw></reaction></listOfReactions>"""


def run(text, name="S", amounts=False, **values):
    return run_model_file(text, T, amounts=amounts, variables=[name], values=values)[name]


LOCAL = '<localParameter id="k" value="4"/>'
START = f'<initialAssignment symbol="S">{mathml("2 * p")}</initialAssignment>'
FUNCTION = f'<functionDefinition id="f">{mathml("lambda(k, S, k - S)")}</functionDefinition>'
MODELS = {
    "concentration": (sbml(species("S"), "", decay("S")), 3 * np.exp(-T / 2)),
    "only substance": (sbml(species("S", only="true"), "", decay("S")), 3 * np.exp(-T)),
    "initial concentration": (
        sbml(species("S", 'initialConcentration="5"', only="true"), "", decay("S")),
        5 * np.exp(-T),
    ),
    "boundary": (sbml(species("S", boundary="true"), "", decay("S")), 3 + 0 * T),
    "local parameter": (
        sbml(species("S"), parameter("k", 9), decay("k * S", local=LOCAL)),
        3 * np.exp(-2 * T),
    ),
    "model's conversion factor": (
        sbml(species("S"), parameter("c", 4), decay("S"), 'conversionFactor="c"'),
        3 * np.exp(-2 * T),
    ),
    "species' conversion factor": (
        sbml(
            species("S", more='conversionFactor="d"'),
            parameter("c", 4) + parameter("d", 6),
            decay("S"),
            'conversionFactor="c"',
        ),
        3 * np.exp(-3 * T),
    ),
    "stoichiometry": (sbml(species("S"), "", decay("1", 'stoichiometry="2.5"')), 3 - 1.25 * T),
    "assigned stoichiometry": (
        sbml(species("S"), "", rules(n="2 * time") + decay("1", 'id="n"')),
        3 - T**2 / 2,
    ),
    "growing compartment": (
        sbml(species("S"), "", rules(d_V="1") + decay("S"), constant="false"),
        12 / (2 + T) ** 2,
    ),
    "dilution alone": (sbml(species("S"), "", rules(V="2 + time"), constant="false"), 6 / (2 + T)),
    "rate rule on a species": (sbml(species("S"), "", rules(d_S="-S")), 3 * np.exp(-T)),
    "initial assignment from a rule": (
        sbml(
            species("S"),
            parameter("p"),
            f"<listOfInitialAssignments>{START}</listOfInitialAssignments>{rules(p='4 + time')}",
        ),
        8 + 0 * T,
    ),
    "function": (
        sbml(
            species("S"),
            parameter("k", 1),
            f"<listOfFunctionDefinitions>{FUNCTION}</listOfFunctionDefinitions>{decay('f(S, k)')}",
        ),
        1 + 2 * np.exp(-T / 2),
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_each_feature_has_its_meaning(name):
    text, expected = MODELS[name]
    np.testing.assert_allclose(run(text), expected, rtol=1e-8)


def test_amounts_reaction_rates_and_rates_of_change():
    text = sbml(species("S"), parameter("p"), rules(p="J + 10 * rateOf(S)") + decay("S"))
    np.testing.assert_allclose(run(text, amounts=True), 6 * np.exp(-T / 2), rtol=1e-8)
    np.testing.assert_allclose(run(text, "p"), -12 * np.exp(-T / 2), rtol=1e-8)


@pytest.mark.parametrize("values", [{"k": 1}, {"J_k": 1}, {"V": 8, "S": 3}])
def test_outside_values_set_quantities_and_local_parameters(values):
    text = sbml(species("S"), "", decay("k * S", local=LOCAL))
    np.testing.assert_allclose(run(text, **values), 3 * np.exp(-T / 2), rtol=1e-8)


@pytest.mark.parametrize(("level", "version"), [(1, 2), (2, 1), (2, 4), (3, 1)])
def test_earlier_levels_of_sbml_mean_the_same(level, version):
    document = libsbml.readSBMLFromString(sbml(species("S"), "", decay("k * S", local=LOCAL)))
    document.getModel().getCompartment(0).setSpatialDimensions(3)
    assert document.setLevelAndVersion(level, version, False)
    np.testing.assert_allclose(
        run(libsbml.writeSBMLToString(document)), 3 * np.exp(-2 * T), rtol=1e-8
    )


X = 0.6
FORMULAS = {
    "sec(x) + 2 * csc(x) + 4 * cot(x)": 1 / math.cos(X) + 2 / math.sin(X) + 4 / math.tan(X),
    "sech(x) + 2 * csch(x) + 4 * coth(x)": 1 / math.cosh(X) + 2 / math.sinh(X) + 4 / math.tanh(X),
    "arcsec(1 / x) + 2 * arccsc(1 / x)": math.acos(X) + 2 * math.asin(X),
    "arccot(-x) + arccoth(1 / x)": math.atan(-1 / X) + math.atanh(X),
    "arcsech(x) + 2 * arccsch(x)": math.acosh(1 / X) + 2 * math.asinh(1 / X),
    "arcsin(x) * arccos(x) - arctan(x)": math.asin(X) * math.acos(X) - math.atan(X),
    "arcsinh(x) * arccosh(1 + x) - arctanh(x)": math.asinh(X) * math.acosh(1.6) - math.atanh(X),
    "sin(x) * cos(x) - tan(x) + sinh(x) * cosh(x) - tanh(x)": (
        math.sin(2 * X) / 2 - math.tan(X) + math.sinh(2 * X) / 2 - math.tanh(X)
    ),
    "ln(x) + 2 * log10(x) + 4 * log(3, x)": math.log(X) + 2 * math.log10(X) + 4 * math.log(X, 3),
    "sqrt(x) + root(3, x) + x ^ 2.5 + (-x) ^ 3": X**0.5 + X ** (1 / 3) + X**2.5 - X**3,
    "floor(-x) + 10 * ceil(x) + abs(-x) + factorial(ceil(7 * x))": 129.6,
    "quotient(-7 * x, 2) + 10 * rem(-7 * x, 2)": -4,
    "max(x, 3, 2) + min(1, 4, x) + plus() + times()": 4.6,
    "exp(x) * exponentiale * pi + avogadro / 1e23": math.exp(1.6) * math.pi + 6.02214179,
    "piecewise(1, x > 1, 2, x < 1, 3, true, 4) + piecewise(10, false, 20)": 22,
    "lt(0, x, 1) + 2 * lt(0, 1, x) + 4 * geq(x, x, 0) + 8 * leq(1, x) + 16 * gt(1, x)": 21,
    "eq(x, x, x) + 2 * neq(x, x) + 4 * not(x) + 8 * implies(x > 1, false)": 9,
    "and(x, true) + 2 * and(x, 0) + 4 * or(false, x) + 8 * or() + 16 * and()": 21,
    "xor(x, true, true) + 2 * xor(x, true) + 4 * xor()": 1,
    " + ".join(["x"] * 1500): 900,
}


@pytest.mark.parametrize("formula", FORMULAS, ids=lambda formula: formula[:30])
def test_mathml_means_the_same_in_a_rule_and_inside_the_solver(formula):
    # A rate rule makes x a state, so that the formula is not folded into a constant.
    quantities = parameter("x", X) + parameter("p") + parameter("q")
    text = sbml("", quantities, rules(d_x="0", p=formula, d_q="p"))
    np.testing.assert_allclose(run(text, "p"), FORMULAS[formula], rtol=1e-12)
    np.testing.assert_allclose(run(text, "q"), FORMULAS[formula] * T, rtol=1e-9)


def test_a_quantity_called_time_is_not_the_time():
    text = sbml(species("S"), parameter("time", 2), decay("t * S").replace("> t <", ">time<"))
    np.testing.assert_allclose(run(text), 3 * np.exp(-T), rtol=1e-8)


COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
DOUBLING = "".join(
    f'<functionDefinition id="f{i}">{mathml(f"lambda(x, f{i + 1}(x) + f{i + 1}(x))")}'
    "</functionDefinition>"
    for i in range(40)
)
DOUBLING += f'<functionDefinition id="f40">{mathml("lambda(x, x)")}</functionDefinition>'
REFUSED = {
    "an event (dose)": "S = 1; S -> ; S; dose: at (time > 1): S = 2",
    "a delay": sbml(species("S"), "", decay("delay(S, 1)")),
    "an algebraic rule": sbml(
        species("S"), "", f"<listOfRules><algebraicRule>{mathml('S')}</algebraicRule></listOfRules>"
    ),
    "a constraint": sbml(
        rest=f"<listOfConstraints><constraint>{mathml('true')}</constraint></listOfConstraints>"
    ),
    "a fast reaction (J)": sbml(species("S"), "", decay("S"))
    .replace("version2", "version1")
    .replace('version="2"', 'version="1"')
    .replace("reversible=", 'fast="true" reversible=')
    .replace("<listOfParameters></listOfParameters>", "")
    .replace("<listOfLocalParameters></listOfLocalParameters>", ""),
    "without a kinetic law": "J: S -> P; ; S = 1",
    "package comp (listOfSubmodels)": sbml(rest="<comp:listOfSubmodels/>", root=COMP),
    "DOCTYPE": sbml().replace("<sbml", '<!DOCTYPE sbml [<!ENTITY e SYSTEM "other.xml">]><sbml'),
    "uses `import`": 'import "other.ant"',
    "not valid Antimony": "S -> ; k * * S",
    "not well-formed XML": sbml()[:-20],
    "is not SBML": "<html></html>",
    "is not valid SBML": sbml(species("S")).replace("initialAmount", "initialamount"),
    "k has no value": sbml(species("S"), "", decay("k * S")),
    "p, q depends on itself": sbml("", parameter("p") + parameter("q"), rules(p="q", q="2 * p")),
    "both a rule and reactions": sbml(species("S"), "", rules(d_S="1") + decay("S")),
    "S, which is not a species": sbml("", "", decay("1")),
    "two things are called S": sbml(species("S"), parameter("S")),
    "nested more than": sbml(species("S"), "", decay("abs(" * 400 + "S" + ")" * 400)),
    "operations": sbml(
        species("S"),
        "",
        f"<listOfFunctionDefinitions>{DOUBLING}</listOfFunctionDefinitions>{decay('f0(S)')}",
    ),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_simulated_is_refused_by_name(cause, monkeypatch):
    monkeypatch.setattr("occamlab.campaign.sbml.mathml.MAX_OPERATIONS", 2000)
    with pytest.raises(ValueError) as caught:
        read_model(REFUSED[cause])
    assert cause in str(caught.value)


def test_an_import_behind_a_comment_is_not_followed(tmp_path):
    other = tmp_path / "other.ant"
    other.write_text("model other(); S = 1; end", encoding="utf-8")
    with pytest.raises(ValueError, match="not valid Antimony"):
        read_model(f'/* */ import "{other.as_posix()}"\nA: other()')


def test_antimonys_modules_are_joined():
    text = "model decay(X); X -> ; X; end\nmodel *whole(); S = 3; a: decay(S); b: decay(S); end"
    np.testing.assert_allclose(run(text), 3 * np.exp(-2 * T), rtol=1e-8)
