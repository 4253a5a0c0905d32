"""The tables of a campaign file, and the campaign that they make."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, PlainValidator, field_validator, model_validator

from occamlab.campaign.fields import Count, Label, Number, Sigma, Spread, Symbol, Uncertain
from occamlab.campaign.model_specs import ModelSpec
from occamlab.campaign.priors import Prior
from occamlab.campaign.variation import Variation
from occamlab_protocols.values import Value

MAX_WELLS = 384

Policy = Literal["information", "random", "equidistant"]
Utility = Literal["model", "joint", "parameters"]
EngineName = Literal["exact", "neural", "paper"]


class Factor(Value):
    """A concentration that the plate varies. ``molar_mass`` is in g/mol."""

    range: tuple[Number, Number]
    unit: str | None = None
    molar_mass: Number | None = Field(default=None, gt=0)

    @field_validator("range")
    @classmethod
    def _ordered(cls, bounds: tuple[float, float]) -> tuple[float, float]:
        if bounds[0] > bounds[1]:
            raise ValueError(f"{list(bounds)} is reversed; put the lower dose first")
        if bounds[0] < 0 or bounds[1] == 0:
            raise ValueError("a dose cannot be negative, and the top one must be above zero")
        return bounds


class OwnNoise(Value):
    """The noise settings that one cell line or one readout has of its own."""

    sigma: Sigma | None = None
    background: Uncertain | None = None
    cv: Spread | None = None


class Noise(Value):
    """How a reading scatters about its signal plus the background."""

    kind: Literal["normal", "lognormal", "student_t", "log_student_t"]
    sigma: Sigma
    background: Uncertain = 0.0
    plate_sd: Spread = 0.0
    cv: Spread = 0.0
    df: Number = Field(default=4.0, gt=2)
    cell_lines: dict[str, OwnNoise] = Field(default_factory=dict)
    readouts: dict[str, OwnNoise] = Field(default_factory=dict)

    @property
    def on_log_scale(self) -> bool:
        """Whether the noise adds to the log of the reading."""
        return self.kind.startswith("log")

    @property
    def heavy_tailed(self) -> bool:
        """Whether the errors follow Student's t."""
        return self.kind.endswith("student_t")

    @model_validator(mode="after")
    def _keys_suit_kind(self) -> Self:
        overrides = (*self.cell_lines.values(), *self.readouts.values())
        if self.on_log_scale and (self.cv or any(each.cv for each in overrides)):
            raise ValueError(f"{self.kind} noise is proportional already; take out `cv`")
        if "df" in self.model_fields_set and not self.heavy_tailed:
            raise ValueError("`df` goes with kind student_t or log_student_t; take it out")
        return self


class DesignSettings(Value):
    """``wells`` counts the conditions designed each round, before replicates and controls.

    ``explore`` is the share of them that spreads over the doses, so that the fit can be checked.
    """

    policy: Policy = "information"
    utility: Utility = "model"
    wells: Count = Field(default=24, le=MAX_WELLS)
    explore: Number = Field(default=0.25, ge=0, lt=1)


class TimeSettings(Value):
    """The unit of time, and the times since dosing at which planned plates are read.

    With ``choose``, each plate is read at only so many of the ``reads``, which its design picks.
    """

    unit: Literal["s", "min", "h", "d"]
    reads: tuple[Annotated[Number, Field(ge=0)], ...] = Field(default=(), max_length=10_000)
    choose: Count | None = Field(default=None, le=12)

    @model_validator(mode="after")
    def _enough_to_choose_from(self) -> Self:
        if self.choose and self.choose > len(set(self.reads)):
            raise ValueError(
                f"`choose` asks for {self.choose} of the `reads`, and there are "
                f"{len(set(self.reads))}; list more times at which a plate could be read"
            )
        return self

    def spread(self, count: int | None = None) -> tuple[float, ...]:
        """Give so many of the reads in order, evenly spread over the list and ending at the last.

        By default they are as many as a plate gets.
        """
        times = sorted(set(self.reads))
        count = min(count or self.choose or len(times), len(times))
        step = (len(times) - 1) / max(count - 1, 1)
        return tuple(times[-1 - round(step * index)] for index in reversed(range(count)))

    @property
    def unit_s(self) -> float:
        """The seconds in one unit."""
        return {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}[self.unit]


class Budget(Value):
    """The most rounds and wells that a campaign may use, and how many plates may be under way."""

    rounds: Count = 10
    in_flight: Count = Field(default=1, le=20)
    wells: Count | None = None


class Stopping(Value):
    """When a campaign ends.

    ``threshold`` is a Bayes factor, and ``min_gain`` is information on the model, in nats.
    ``misfit_tolerance`` is a share of the response range.
    """

    threshold: Number = Field(default=10.0, gt=1)
    min_gain: Number = Field(default=0.01, ge=0)
    misfit_tolerance: Number | None = Field(default=None, ge=0, lt=1)


class NeuralSettings(Value):
    """``simulations`` counts the calls of a simulator at the start, and in each refinement."""

    simulations: int = Field(default=2000, strict=True, ge=100, le=100_000)
    refinements: Count = 4
    networks: int = Field(default=4, strict=True, ge=2, le=16)


_PAPER_PRESETS = {
    "published": {
        "mine_simulations": 5000,
        "acquisitions": 5,
        "inference_rounds": 5,
        "simulations": 1000,
    },
    "small": {
        "mine_simulations": 500,
        "acquisitions": 2,
        "inference_rounds": 1,
        "simulations": 400,
    },
}


class PaperSettings(Value):
    """Algorithm 1's N_M, N_A, N_R and N_S. The preset gives those that are left out."""

    preset: Literal["published", "small"]
    mine_simulations: int = Field(strict=True, ge=100, le=1_000_000)
    acquisitions: Count
    inference_rounds: Count
    simulations: int = Field(strict=True, ge=100, le=1_000_000)

    @model_validator(mode="before")
    @classmethod
    def _from_preset(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        preset = "small" if given.get("preset") == "small" else "published"
        return {"preset": preset, **_PAPER_PRESETS[preset], **given}


class CampaignSettings(Value):
    """Everything in a campaign file but its models."""

    name: Label
    seed: int = Field(default=0, strict=True, ge=0)
    engine: EngineName = "exact"
    dose_error: Number = Field(default=0.03, ge=0, le=0.5)
    factors: dict[Symbol, Factor] = Field(min_length=1)
    cell_lines: dict[Label, dict[Symbol, Uncertain]] = Field(default_factory=dict)
    noise: Noise
    variation: Variation | None = None
    time: TimeSettings | None = None
    design: DesignSettings = DesignSettings()
    budget: Budget = Budget()
    stopping: Stopping = Stopping()
    neural: NeuralSettings = NeuralSettings()
    paper: PaperSettings = PaperSettings.model_validate({})

    @property
    def constants(self) -> tuple[str, ...]:
        """The names of the cell-line constants, in alphabetical order."""
        return tuple(sorted(set().union(*self.cell_lines.values())))

    @property
    def uncertain_constants(self) -> tuple[str, ...]:
        """Those of them that have a prior on some cell line."""
        lines = self.cell_lines.values()
        return tuple(
            n for n in self.constants if any(isinstance(line.get(n), Prior) for line in lines)
        )

    @property
    def misfit_tolerance(self) -> float | None:
        """The largest misfit that a model may have and still win. Only a preset has one by default.

        Curves that labs accept miss by 2 to 3% of their range, and by 6% on a harsh bench.
        """
        if self.stopping.misfit_tolerance is None and self.variation and self.variation.preset:
            return 0.05
        return self.stopping.misfit_tolerance

    @property
    def most_rounds(self) -> int:
        """The budget of rounds. Where that is left out, the paper's engine makes its five."""
        left_to_paper = self.engine == "paper" and "rounds" not in self.budget.model_fields_set
        return 5 if left_to_paper else self.budget.rounds

    def affordable(self, wells_used: int, controls: int, replicates: int) -> int:
        """The conditions on the next plate; the last one shrinks to stay within the budget."""
        if self.budget.wells is None:
            return self.design.wells
        left = self.budget.wells - wells_used - controls
        return max(min(self.design.wells, left // replicates), 0)


class Campaign(CampaignSettings):
    """A validated campaign file. ``text`` is the file itself, from which it can be rebuilt.

    Simulators' files are read from ``folder`` at each use, unless ``code`` holds their text.
    """

    models: dict[str, Annotated[ModelSpec, PlainValidator(lambda model: model)]]
    text: str
    folder: Path = Path()
    code: dict[str, str] = Field(default_factory=dict)

    @property
    def readouts(self) -> tuple[str, ...]:
        """The names of the readouts; none where each model has one unnamed signal."""
        return tuple(dict.fromkeys(name for spec in self.models.values() for name in spec.readouts))

    @property
    def counted(self) -> str:
        """What its observations are called where they are counted: a well may give several."""
        return "readings" if self.time or len(self.readouts) > 1 else "wells"

    @property
    def group_columns(self) -> tuple[str, ...]:
        """The further columns of a table that go into each observation's ``groups``."""
        if self.variation is None:
            return ()
        lots = ("lot", *(f"{name}_lot" for name in self.factors))
        wanted = ("day", *lots, *self.variation.required_columns)
        return tuple(name for name in dict.fromkeys(wanted) if name not in self.factors)

    def with_heavy_tails(self) -> Self:
        """The same campaign, with Student's t errors."""
        kind = "log_student_t" if self.noise.on_log_scale else "student_t"
        return self.model_copy(update={"noise": self.noise.model_copy(update={"kind": kind})})

    @property
    def units(self) -> dict[str, str | None]:
        """Each factor's unit."""
        return {name: factor.unit for name, factor in self.factors.items()}
