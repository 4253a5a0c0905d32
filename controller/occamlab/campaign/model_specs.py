"""The ``[models]`` tables of a campaign file, and the specification that each kind makes."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

from pydantic import AfterValidator, Field, PlainValidator

from occamlab.campaign.expressions import Expression
from occamlab.campaign.fields import Formula, Number, Symbol, Uncertain
from occamlab.campaign.priors import Prior
from occamlab.campaign.reactions import Complex, Reaction, parse_reaction
from occamlab_protocols.values import Value


def _callable(reference: str) -> str:
    source, _, function = reference.rpartition(":")
    is_module = all(part.isidentifier() for part in source.split("."))
    if not function.isidentifier() or not (source.endswith(".py") or is_module):
        raise ValueError(
            f"{reference!r} names no function; write FILE.py:FUNCTION or MODULE:FUNCTION"
        )
    return reference


class BmpShorthand(Value):
    """A BMP model for any ligands. ``type1`` and ``type2`` give each receptor's total."""

    mechanism: Literal["onestep", "twostep"]
    ligands: tuple[Symbol, ...] = Field(min_length=1, max_length=30)
    type1: dict[Symbol, Formula] = Field(min_length=1, max_length=10)
    type2: dict[Symbol, Formula] = Field(min_length=1, max_length=10)
    affinity: Uncertain
    efficiency: Uncertain


class ModelTable(Value):
    """``[models.NAME]`` as it is written."""

    signal: Formula | None = None
    priors: dict[Symbol, Uncertain] = Field(default_factory=dict)
    reactions: tuple[Annotated[Reaction, PlainValidator(parse_reaction)], ...] = Field(
        default=(), max_length=5000
    )
    totals: dict[Symbol, Formula] = Field(default_factory=dict)
    depleted: tuple[str, ...] = ()
    bmp: BmpShorthand | None = None
    simulator: Annotated[str, AfterValidator(_callable)] | None = None
    timeout_s: Number = Field(default=60.0, gt=0, le=1e6)
    prior_weight: Number = Field(default=1.0, gt=0)


@dataclass(frozen=True)
class EquilibriumSpec:
    """A formula, or a binding network at equilibrium. A formula has no reactions.

    ``totals`` holds every conserved species, depleted factors included.
    """

    explicit: ClassVar[bool] = True
    readouts: ClassVar[tuple[str, ...]] = ()

    signal: Expression
    priors: dict[str, Prior | float]
    reactions: tuple[Reaction, ...]
    totals: dict[str, Expression]
    complexes: tuple[Complex, ...]
    prior_weight: float

    @property
    def used_names(self) -> frozenset[str]:
        """Every name that stands in one of the model's expressions."""
        formulas = [self.signal, *self.totals.values(), *(r.constant for r in self.reactions)]
        return frozenset().union(*(formula.names for formula in formulas))


@dataclass(frozen=True)
class SimulatorSpec:
    """A mechanism that can only be simulated. ``source`` is a .py file, or a module's name."""

    explicit: ClassVar[bool] = False
    readouts: ClassVar[tuple[str, ...]] = ()

    source: str
    function: str
    timeout_s: float
    priors: dict[str, Prior | float]
    prior_weight: float

    @property
    def used_names(self) -> frozenset[str]:
        """All of its parameters, since nothing is known of what the function does with them."""
        return frozenset(self.priors)


# A model is ``explicit`` if its equations give the signal, so that its likelihood is known.
ModelSpec = EquilibriumSpec | SimulatorSpec
