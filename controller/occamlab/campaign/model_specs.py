"""The ``[models]`` tables of a campaign file, and the specification that each kind makes."""

from dataclasses import dataclass, field
from typing import Annotated, ClassVar, Literal

from pydantic import AfterValidator, Field, PlainValidator, TypeAdapter

from occamlab.campaign.expressions import Expression
from occamlab.campaign.fields import Formula, Label, Number, Symbol, Uncertain
from occamlab.campaign.mass_action import RateReaction, has_rate_constants, parse_rate_reaction
from occamlab.campaign.priors import Prior
from occamlab.campaign.rate_equations import RateEquations
from occamlab.campaign.reactions import Complex, Reaction, parse_reaction
from occamlab_protocols.values import Value

MAX_READOUTS = 32

# One expression, or one for each named readout.
Signal = Expression | dict[str, Expression]

_ONE_SIGNAL: TypeAdapter[Expression] = TypeAdapter(Formula)
_NAMED_SIGNALS: TypeAdapter[dict[str, Expression]] = TypeAdapter(dict[Label, Formula])


def _signal(given: object) -> Signal:
    if not isinstance(given, dict):
        return _ONE_SIGNAL.validate_python(given)
    if not 0 < len(given) <= MAX_READOUTS:
        raise ValueError(f"should name from 1 to {MAX_READOUTS} readouts; found {len(given)}")
    return _NAMED_SIGNALS.validate_python(given)


def signals_by_place(signal: Signal | None) -> list[tuple[tuple[str | int, ...], Expression]]:
    """Each expression of a signal, after the keys that lead to it in a model's table."""
    if isinstance(signal, dict):
        return [(("signal", name), formula) for name, formula in signal.items()]
    return [] if signal is None else [(("signal",), signal)]


def _reaction(given: object) -> Reaction | RateReaction:
    if isinstance(given, str) and has_rate_constants(given):
        return parse_rate_reaction(given)
    return parse_reaction(given)


def _absent_factors(given: object) -> bool | tuple[str, ...]:
    if isinstance(given, list) and given and all(isinstance(name, str) for name in given):
        return tuple(given)
    if not isinstance(given, bool):
        raise ValueError("should be true, false, or a list of the factors that are added at time 0")
    return given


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

    signal: Annotated[Signal, PlainValidator(_signal)] | None = None
    priors: dict[Symbol, Uncertain] = Field(default_factory=dict)
    reactions: tuple[Annotated[Reaction | RateReaction, PlainValidator(_reaction)], ...] = Field(
        default=(), max_length=5000
    )
    totals: dict[Symbol, Formula] = Field(default_factory=dict)
    depleted: tuple[str, ...] = ()
    bmp: BmpShorthand | None = None
    rates: dict[Symbol, Formula] = Field(default_factory=dict)
    sbml: str | None = None
    antimony: str | None = None
    initial: dict[Symbol, Formula] = Field(default_factory=dict)
    dead_time: Formula | None = None
    preequilibrate: Annotated[bool | tuple[str, ...], PlainValidator(_absent_factors)] = False
    steady_state: bool = Field(default=False, strict=True)
    tolerance: Number = Field(default=1e-6, ge=1e-12, le=1e-3)
    max_steps: int = Field(default=10_000, strict=True, ge=1, le=10_000_000)
    simulator: Annotated[str, AfterValidator(_callable)] | None = None
    readouts: tuple[Label, ...] = Field(default=(), max_length=MAX_READOUTS)
    timeout_s: Number = Field(default=60.0, gt=0, le=1e6)
    prior_weight: Number = Field(default=1.0, gt=0)


@dataclass(frozen=True)
class ExplicitSpec:
    """What all models whose equations give the signal have in common."""

    explicit: ClassVar[bool] = True

    signal: Signal
    priors: dict[str, Prior | float]

    @property
    def readouts(self) -> tuple[str, ...]:
        """The names of the readouts; none where the model has one unnamed signal."""
        return tuple(self.signal) if isinstance(self.signal, dict) else ()

    @property
    def signals(self) -> tuple[Expression, ...]:
        """The expression of each readout, in the order of ``readouts``, or the only one."""
        return tuple(self.signal.values()) if isinstance(self.signal, dict) else (self.signal,)


@dataclass(frozen=True)
class EquilibriumSpec(ExplicitSpec):
    """A formula, or a binding network at equilibrium. A formula has no reactions.

    ``totals`` holds every conserved species, depleted factors included.
    """

    reactions: tuple[Reaction, ...]
    totals: dict[str, Expression]
    complexes: tuple[Complex, ...]
    prior_weight: float

    @property
    def used_names(self) -> frozenset[str]:
        """Every name that stands in one of the model's expressions."""
        formulas = [*self.signals, *self.totals.values(), *(r.constant for r in self.reactions)]
        return frozenset().union(*(formula.names for formula in formulas))


@dataclass(frozen=True)
class KineticSpec(ExplicitSpec):
    """A model with rate equations.

    If ``absent_at_rest`` names any factors, the model comes to rest without them before time 0.
    With ``steady_state`` it is read at rest, whatever the time. ``time_unit_s`` is the seconds in
    the equations' unit of time, where a model file declares one; otherwise it is the campaign's.
    """

    equations: RateEquations
    tolerance: float
    max_steps: int
    dead_time: Expression | None = None
    absent_at_rest: tuple[str, ...] = ()
    steady_state: bool = False
    time_unit_s: float | None = None
    prior_weight: float = 1.0

    @property
    def used_names(self) -> frozenset[str]:
        """Every name that the signal depends on."""
        formulas = [*self.signals, *([self.dead_time] if self.dead_time else [])]
        return self.equations.reached_from(name for formula in formulas for name in formula.names)


@dataclass(frozen=True)
class SimulatorSpec:
    """A mechanism that can only be simulated. ``source`` is a .py file, or a module's name."""

    explicit: ClassVar[bool] = False

    source: str
    function: str
    timeout_s: float
    priors: dict[str, Prior | float]
    prior_weight: float
    readouts: tuple[str, ...] = field(default=(), repr=False)

    @property
    def used_names(self) -> frozenset[str]:
        """All of its parameters, since nothing is known of what the function does with them."""
        return frozenset(self.priors)


# A model is ``explicit`` if its equations give the signal, so that its likelihood is known.
ModelSpec = EquilibriumSpec | KineticSpec | SimulatorSpec
