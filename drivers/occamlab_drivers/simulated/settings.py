"""The settings of the simulated bench: its noise, and the size of each source of variation."""

from typing import Annotated, Literal

from pydantic import Field, field_validator, model_validator

from occamlab_protocols.plates import Orientation
from occamlab_protocols.values import Value

GAIN, BASELINE = "noise.gain", "noise.baseline"
AMPLITUDE, POWER = "signal.amplitude", "signal.slope"
READING_TARGETS = (GAIN, BASELINE, AMPLITUDE, POWER)
# Every simulated well has a value in these columns.
GROUPINGS = (
    *("plate", "day", "round", "lot", "cell_line"),
    *("well", "row", "column", "edge", "readout"),
)

# The standard deviation of a natural log. Above 5, a percentage was probably meant.
LogSd = Annotated[float, Field(ge=0, le=5)]

# No measurements were found of how well cell lines are known, so these sizes are assumptions.
_CELL_LINES = {"line_sd": 0.2, "line_plate_sd": 0.1, "constant_sd": 0.3}
_NAMED_BENCHES = {
    "ordinary": _CELL_LINES
    | {
        "sigma": 0.1,
        "plate_sd": 0.2,
        "potency_plate_sd": 0.3,
        "power_plate_sd": 0.1,
        "row_sd": 0.035,
        "column_sd": 0.035,
        "edge_sd": 0.06,
    },
    "harsh": _CELL_LINES
    | {
        "sigma": 0.24,
        "day_sd": 0.5,
        "plate_sd": 0.13,
        "potency_day_sd": 0.75,
        "power_day_sd": 0.1,
        "row_sd": 0.11,
        "column_sd": 0.11,
        "edge_shift": -0.5,
        "misfit": 0.06,
    },
}


class BenchEffect(Value):
    """One standard normal for each distinct combination of ``by``, times ``sd``, acting ``on``."""

    on: str
    by: tuple[str, ...]
    sd: float = Field(ge=0)

    @field_validator("by", mode="before")
    @classmethod
    def _one_or_several(cls, given: object) -> object:
        return (given,) if isinstance(given, str) else given


class BenchVariation(Value):
    """The sizes of the effects beyond well noise and a plate's gain; see docs/simulated-bench.md.

    ``bench`` names a set of sizes, which stand wherever a key is left out.
    """

    bench: Literal["ordinary", "harsh"] | None = None
    day_sd: LogSd = 0.0
    line_sd: LogSd = 0.0
    line_plate_sd: LogSd = 0.0
    constant_sd: LogSd = 0.0
    potency_day_sd: LogSd = 0.0
    potency_plate_sd: LogSd = 0.0
    potency_lot_sd: LogSd = 0.0
    power_day_sd: LogSd = 0.0
    power_plate_sd: LogSd = 0.0
    power_pivot: float = Field(default=1.0, gt=0)
    row_sd: LogSd = 0.0
    column_sd: LogSd = 0.0
    edge_sd: LogSd = 0.0
    edge_shift: float = Field(default=0.0, ge=-5, le=5)
    gradient_sd: LogSd = 0.0
    misfit: float = Field(default=0.0, ge=0, le=0.5)
    baseline_sd: float = Field(default=0.0, ge=0)
    well_gain_sd: LogSd = 0.0
    well_baseline_sd: float = Field(default=0.0, ge=0)
    well_amplitude_sd: LogSd = 0.0
    well_drift_sd: LogSd = 0.0
    readout_sd: LogSd = 0.0
    effects: tuple[BenchEffect, ...] = Field(default=(), max_length=100)

    @field_validator("effects")
    @classmethod
    def _each_once(cls, effects: tuple[BenchEffect, ...]) -> tuple[BenchEffect, ...]:
        keys = [(effect.on, frozenset(effect.by)) for effect in effects]
        for effect, key in zip(effects, keys, strict=True):
            if keys.count(key) > 1:
                raise ValueError(f"{effect.on} by {list(effect.by)} is given twice; take one out")
        return effects


class BenchSettings(BenchVariation):
    """How imperfect the simulated bench is.

    ``pipetting_error`` scales the errors of an OT-2's pipettes; zero makes them exact. An outlier
    well reads ``outlier_fold`` times too high or too low. docs/simulated-bench.md describes the
    faults of the handler and the reader.
    """

    pipetting_error: float = Field(1.0, ge=0)
    noise: Literal["lognormal", "normal"] = "lognormal"
    sigma: float = Field(0.1, ge=0)
    readout_sigma: dict[str, Annotated[float, Field(ge=0)]] = Field(default_factory=dict)
    plate_sd: float = Field(0.0, ge=0)
    outlier_share: float = Field(0.0, ge=0, le=1)
    outlier_fold: float = Field(3.0, ge=1)
    saturation: float | None = Field(None, gt=0)
    transfer_seconds: float | None = Field(None, ge=0)
    pipette_bias: dict[str, Annotated[float, Field(gt=-1, le=1)]] = Field(default_factory=dict)
    dilution_bias: float = Field(0.0, gt=-1, le=1)
    mixing_error: LogSd = 0.0
    carry_over: float = Field(0.0, ge=0, le=0.5)
    vehicle_effect: float = Field(0.0, ge=-100, le=100)
    orientation: Orientation = "upright"
    reader_ceiling: float | None = Field(None, gt=0)
    dye_sigma: LogSd = 0.01
    channel: str = "signal"

    @model_validator(mode="before")
    @classmethod
    def _from_named_bench(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        return _NAMED_BENCHES.get(str(given.get("bench")), {}) | given
