"""Models written in SBML or Antimony, read with their own libraries from the ``sbml`` extra."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from occamlab import extras
from occamlab.campaign.expressions import Expression
from occamlab.campaign.rate_equations import RateEquations


@dataclass(frozen=True)
class SbmlModel:
    """A model's equations, with each species' concentration and amount in terms of them.

    ``time_unit_s`` is the seconds in the model's unit of time, if the model declares one.
    """

    equations: RateEquations
    concentrations: dict[str, Expression]
    amounts: dict[str, Expression]
    time_unit_s: float | None


def read_model(
    text: str, given: Collection[str] = (), initial: Mapping[str, Expression] | None = None
) -> SbmlModel:
    """Read SBML or Antimony text. Raises ValueError for a mistake or an unsupported feature.

    The quantities named in ``given`` take their values from outside, and those in ``initial`` from
    these expressions. A value is that of the symbol in SBML's own formulas: a species'
    concentration, unless it has only substance units.
    """
    extras.require("sbml", "a model in SBML or Antimony")
    from occamlab.campaign.sbml.documents import read_document
    from occamlab.campaign.sbml.equations import translate

    # The document owns the model's memory, and must outlive its use.
    document = read_document(text)
    return translate(document.getModel(), given, initial or {})
