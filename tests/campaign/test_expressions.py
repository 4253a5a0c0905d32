import numpy as np
import pytest

from occamlab.campaign.expressions import Expression


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("8 / 4 / 2", 1),
        ("-2 ** 2", -4),
        ("2 ** -1 * 4", 2),
        ("2 ** 3 ** 2", 512),
        ("S * I - E / alpha", 2 * 3 - 5 / 7),
        ("lambda + κ", 24),
        ("exp(log(S)) + sqrt(9) + max(S, I) + log10(1e3)", 11),
        ("exp * exp(0)", 17),
        ("1.5E+2 \N{MINUS SIGN} .5\n + 1.", 150.5),
    ],
)
def test_arithmetic_follows_the_usual_rules_and_any_name_is_the_users(text, expected):
    values = {"S": 2, "I": 3, "E": 5, "alpha": 7, "lambda": 11, "κ": 13, "exp": 17}
    assert Expression(text).evaluate(values, np) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os')", "not a function"),
        ("x.real", "unexpected '.'"),
        ("x[0]", r"unexpected '\['"),
        ("x ^ 2", r"write powers as \*\*"),
        ("2 x", r"is a \* missing"),
        ("0,5 * x", "decimals with a point"),
        ("(x + 1", "stops short"),
        ("min(x)", "takes 2"),
        ("1e999", "too large"),
        ("9**9**9**9", r"9 \*\* 3.8742e\+08 is not a finite number"),
        ("x * exp(1000)", r"exp\(1000\) is not a finite"),
        ("x + 1 / (1e200 * 1e200 * x)", "not a finite"),
        ("min(x, log(1 - 1))", "not a finite"),
        ("x * (-8) ** (1 / 3)", "not a finite"),
        ("x / (2 - 2)", "divides by zero"),
        (" ", "empty"),
        pytest.param("(" * 500 + "x" + ")" * 500, "nested", id="deep"),
        pytest.param("x+" * 60_000 + "x", "longer than", id="long"),
    ],
)
def test_anything_else_is_refused_with_its_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        Expression(text)


def test_a_sum_of_thousands_of_terms_is_no_burden():
    assert Expression(" + ".join(["x"] * 5000)).evaluate({"x": 2.0}, np) == 10_000
