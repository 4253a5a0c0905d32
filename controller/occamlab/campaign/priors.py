"""Priors as written in a campaign file."""

import math
import re
from dataclasses import dataclass

from occamlab.campaign.expressions import NUMBER

_FAMILIES = ("uniform", "loguniform", "normal", "lognormal")
_PRIOR = re.compile(rf"(\w+)\s*\(\s*([+-]?{NUMBER})\s*,\s*([+-]?{NUMBER})\s*\)")


@dataclass(frozen=True)
class Prior:
    """``first`` and ``second`` are the bounds, or the mean and standard deviation."""

    family: str
    first: float
    second: float

    def __str__(self) -> str:
        return f"{self.family}({self.first:g}, {self.second:g})"

    @property
    def bounded(self) -> bool:
        """Whether the prior has a lowest and a highest value."""
        return self.family.endswith("uniform")

    @property
    def logarithmic(self) -> bool:
        """Whether the family describes the parameter's logarithm."""
        return self.family.startswith("log")

    @property
    def never_negative(self) -> bool:
        """Whether the prior gives no weight to negative values."""
        return self.logarithmic or (self.bounded and self.first >= 0)


def median(value: Prior | float) -> float:
    """The median of a prior, or the number itself."""
    if not isinstance(value, Prior):
        return value
    if value.bounded:
        ends = value.first, value.second
        return math.sqrt(ends[0]) * math.sqrt(ends[1]) if value.logarithmic else sum(ends) / 2
    return math.exp(min(value.first, 700)) if value.logarithmic else value.first


def parse_prior(given: object) -> Prior | float:
    """A prior such as ``"uniform(0, 1)"``, or a number, which fixes the value."""
    if isinstance(given, int | float) and not isinstance(given, bool) and math.isfinite(given):
        return float(given)
    text = str(given).strip().replace("\N{MINUS SIGN}", "-")
    if re.fullmatch(f"[+-]?{NUMBER}", text) and math.isfinite(float(text)):
        return float(text)
    match = _PRIOR.fullmatch(text)
    if match is None or match[1].lower() not in _FAMILIES:
        raise ValueError(
            f"{text[:60]!r} is neither a number nor a prior; write uniform(a, b), "
            "loguniform(a, b), normal(mean, sd) or lognormal(mean, sd)"
        )
    prior = Prior(match[1].lower(), float(match[2]), float(match[3]))
    if not math.isfinite(prior.second - prior.first):
        raise ValueError(f"{text} holds a number that is too large")
    if prior.bounded and prior.first > prior.second:
        raise ValueError(f"the bounds of {text} are reversed; put the lower one first")
    if prior.bounded and prior.first == prior.second:
        raise ValueError(f"the bounds of {text} are equal; write one number to fix the value")
    if prior.family == "loguniform" and prior.first <= 0:
        raise ValueError(f"the bounds of {text} must be above zero; they are values, not logs")
    if not prior.bounded and prior.second <= 0:
        raise ValueError(f"the standard deviation of {text} must be above zero")
    return prior
