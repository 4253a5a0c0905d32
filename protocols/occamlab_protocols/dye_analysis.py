"""What the readings of a dye plate say about the liquid handler and the reader."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import get_args

import numpy as np
from scipy import stats

from occamlab_protocols.dye_curve import CLEAR_COMPRESSION, DyeCurve, DyeDose, Floats
from occamlab_protocols.dye_plate import DYE, blanks, pipettes_of_dye
from occamlab_protocols.plates import FORMATS, Orientation
from occamlab_protocols.transfers import OWN_STEP, DilutionPlan
from occamlab_protocols.values import PlanError, Value

MOST_BIAS, MOST_SCATTER, MOST_CARRY_OVER, MOST_COMPRESSION = 0.1, 0.05, 0.002, 0.05
_LEAST_CORRELATION, _LEAST_DOSES = 0.7, 4
# A dose can be measured from this many standard deviations of the blanks above their mean.
_QUANTIFIED_SD = 10
_OUTLIER_MADS = 15


class MeasuredShare(Value):
    """A measured share, such as 0.05 for 5%, with its standard error."""

    value: float
    se: float

    def exceeds(self, limit: float) -> bool:
        """Tell whether its size is above both the limit and three standard errors."""
        return abs(self.value) > max(limit, 3 * self.se)


class Dilution(Value):
    """The wells dosed from one level of the serial dilution. Level 0 is the stock itself.

    ``bias`` is the level's strength against the level above, as a share of what was planned, less
    one. ``scatter`` is the coefficient of variation among wells of one dose, the reader's own noise
    included. Either is None where the reader's range gives no measure of it.
    """

    level: int
    wells: int
    bias: MeasuredShare | None
    scatter: float | None


class LinearRange(Value):
    """The readings within which the reader is linear. Unless ``limited``, it may go higher."""

    low: float
    high: float
    limited: bool


class DyeResult(Value):
    """The measurements on a dye plate.

    ``pipettes`` holds the bias of each other pipette against the ``main_pipette``.
    ``carry_over`` is the share of the top dose's signal found in the blanks that follow it.
    """

    orientation: Orientation
    dilutions: tuple[Dilution, ...]
    main_pipette: str
    pipettes: dict[str, MeasuredShare]
    carry_over: MeasuredShare
    linear_range: LinearRange

    def faults(self) -> Iterator[tuple[str, str]]:
        """Give the kind of each fault, and a sentence that says what to do about it."""
        if self.orientation != "upright":
            yield "orientation", _ORIENTATIONS[self.orientation]
        for dilution in self.dilutions:
            name = f"Dilution {dilution.level}" if dilution.level else "The stock"
            if dilution.bias and dilution.bias.exceeds(MOST_BIAS):
                yield (
                    "bias",
                    f"{name} is {dilution.bias.value:+.0%} off: check its mixing and tips.",
                )
            if dilution.scatter and dilution.scatter > MOST_SCATTER:
                cure = "check the tips' fit and heights, and mix for longer"
                yield (
                    "scatter",
                    f"{name} gives wells that differ by {dilution.scatter:.0%}: {cure}.",
                )
        for name, bias in self.pipettes.items():
            if bias.exceeds(MOST_BIAS):
                against = f"{bias.value:+.0%} against {self.main_pipette}"
                yield "bias", f"The pipette {name} gives {against}: check both by weight."
        if self.carry_over.value > 0 and self.carry_over.exceeds(MOST_CARRY_OVER):
            yield (
                "carry_over",
                f"Blanks that follow the top dose read {self.carry_over.value:.2%} of it: look "
                "for drips, tips that are used again, or light that passes between wells.",
            )
        if self.linear_range.limited:
            yield (
                "linear_range",
                f"The reader is linear only up to {self.linear_range.high:.3g}: lower its gain, or "
                "set `linear_max` so that brighter wells count as saturated.",
            )


_ORIENTATIONS = {
    "turned": "The plate was read turned by half a circle: A1 must go in the reader's A1 corner.",
    "rows_reversed": "The rows are read in reverse order: check the labware and the export.",
    "columns_reversed": "The columns are read in reverse order: check the labware and the export.",
}


def analyse_dye(plan: DilutionPlan, readings: Mapping[str, float]) -> DyeResult:
    """Analyse a dye plate. ``readings`` are by well as read, with infinity for a saturated one.

    Raises PlanError if they do not show the plate.
    """
    orientation = _orientation(plan, readings)
    names = {well: FORMATS[plan.layout.size].read_as(well, orientation) for well in plan.reached}
    values = {well: readings[name] for well, name in names.items() if name in readings}
    clean, following = (
        [values[w] for w in blank_wells if w in values] for blank_wells in blanks(plan.layout)
    )
    if min(len(clean), len(following)) < 2 or not np.isfinite([*clean, *following]).all():
        raise PlanError("the blanks in the first and last columns have no readings; read them too")
    # A bubble, or dye on the very first tip, must not hide every other fault behind its scatter.
    middle, spread = np.median(clean), stats.median_abs_deviation(clean)
    clean = [value for value in clean if not spread or abs(value - middle) < _OUTLIER_MADS * spread]
    blank, blank_sd = float(np.mean(clean)), float(np.std(clean, ddof=1))

    by_dose: dict[DyeDose, list[float]] = defaultdict(list)
    for well, pipette in pipettes_of_dye(plan).items():
        if well in values:
            dose = DyeDose(
                plan.reached[well][DYE], len({*plan.routes[well][DYE]} - {OWN_STEP}), pipette
            )
            by_dose[dose].append(values[well] - blank)
    # The faintest dose's scatter is nearly all the reader's, and steadies that of so few blanks.
    if len(faintest := by_dose[min(by_dose)]) > 2 and np.isfinite(faintest).all():
        blank_sd = math.sqrt((blank_sd**2 + np.var(faintest, ddof=1)) / 2)
    usable = {
        dose: np.array(replicates)
        for dose, replicates in by_dose.items()
        if len(replicates) > 2
        and np.isfinite(replicates).all()
        and min(replicates) > _QUANTIFIED_SD * blank_sd
    }
    if len(usable) < _LEAST_DOSES:
        raise PlanError(
            f"only {len(usable)} doses read clearly above the blanks and below saturation; use a "
            "dye whose top dose reads near the top of the reader's range"
        )
    curve = DyeCurve(usable, blank_sd)
    limit, top = curve.limit(MOST_COMPRESSION), curve.linear_signal(max(by_dose))
    finite = [value for value in values.values() if math.isfinite(value)]
    pipettes = {dose.pipette: _bias(curve, dose.pipette) for dose in usable}
    return DyeResult(
        orientation=orientation,
        dilutions=tuple(
            Dilution(
                level=level,
                wells=sum(
                    len(replicates) for dose, replicates in by_dose.items() if dose.level == level
                ),
                bias=_bias(curve, level),
                scatter=_scatter([usable[d] for d in usable if d.level == level], curve, blank_sd),
            )
            for level in sorted({dose.level for dose in by_dose})
        ),
        main_pipette=curve.main_pipette,
        pipettes={name: bias for name, bias in pipettes.items() if bias},
        carry_over=MeasuredShare(
            value=(float(np.mean(following)) - blank) / top,
            se=blank_sd * math.sqrt(1 / len(clean) + 1 / len(following)) / top,
        ),
        linear_range=LinearRange(
            low=blank + _QUANTIFIED_SD * blank_sd,
            high=max(finite) if limit is None else blank + limit,
            limited=limit is not None or len(finite) < len(values),
        ),
    )


def _orientation(plan: DilutionPlan, readings: Mapping[str, float]) -> Orientation:
    """The orientation in which the readings rank most nearly as the doses do."""
    shape, correlations = FORMATS[plan.layout.size], {}
    for orientation in get_args(Orientation):
        pairs = [
            (doses[DYE], readings[name])
            for well, doses in plan.reached.items()
            if (name := shape.read_as(well, orientation)) in readings
        ]
        if len(pairs) > 0.8 * len(plan.reached) and len({value for _, value in pairs}) > 1:
            correlations[orientation] = stats.spearmanr(pairs).statistic
    if max(correlations.values(), default=0) < _LEAST_CORRELATION:
        raise PlanError(
            "the readings do not rise with the dye, however the plate is turned; see that they are "
            "this plate's, that every well was read, and that the channel suits the dye"
        )
    return max(correlations, key=lambda orientation: correlations[orientation])


def _scatter(signals: Sequence[Floats], curve: DyeCurve, blank_sd: float) -> float | None:
    """The pooled CV, less the blanks' noise, of the doses that are neither compressed nor faint."""
    variances = [
        max(replicates.var(ddof=1) - blank_sd**2, 0) / replicates.mean() ** 2
        for replicates in signals
        if replicates.mean() > 3 * _QUANTIFIED_SD * blank_sd
        and curve.compression(replicates.mean()) < CLEAR_COMPRESSION
    ]
    return math.sqrt(np.mean(variances)) if variances else None


def _bias(curve: DyeCurve, term: int | str) -> MeasuredShare | None:
    return MeasuredShare(value=found[0], se=found[1]) if (found := curve.bias(term)) else None
