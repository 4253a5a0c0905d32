"""Judge a plate from its controls and replicates, with no model of the response.

Positions are randomised and signals span decades, so noise, outliers and drift are all measured
among wells that hold the same condition.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from occamlab_protocols.layout import Layout, PlacedWell, Role
from occamlab_protocols.plates import FORMATS, well_position
from occamlab_protocols.values import Value

_Floats = NDArray[np.float64]
_MEDIAN_GAP_SD = 0.954  # the median distance between two draws of a standard normal
_MIN_DEGREES_OF_FREEDOM = 5
_MIN_NOISE_SD = 0.01
_HUBER_SD = 1.5
_HUBER_STEPS = 20
_RESPONSE_P = 0.01
_NO_RESPONSE = (
    "No condition differs from the blanks by more than the noise; "
    "check the cells, the ligand and the reader."
)
_DRIFTS = {
    "edge": "Edge wells differ from inner wells",
    "row": "The last row differs from the first",
    "column": "The last column differs from the first",
}


class QcSettings(Value):
    """Limits for the checks. Drift fails above ``max_drift``, if significant at ``drift_p``."""

    min_z_prime: float | None = Field(None, le=1)
    max_control_cv: float | None = Field(None, gt=0)
    max_replicate_cv: float = Field(0.5, gt=0)
    outlier_sd: float = Field(4.0, gt=0, le=30)
    max_outlier_share: float = Field(0.25, ge=0, le=1)
    max_missing_share: float = Field(0.2, ge=0, le=1)
    max_saturated_share: float = Field(0.5, ge=0, le=1)
    max_drift: float = Field(0.15, ge=0)
    drift_p: float = Field(0.001, gt=0, lt=1)
    require_response: bool = True


class Drift(Value):
    """A trend by position, as a share of the signal: edge over inside, or last over first."""

    change: float
    p_value: float


class QcReport(Value):
    """The outcome of a plate's checks. A figure that it has too few wells for is None or absent.

    ``flags`` gives "missing", "saturated" or "outlier" by well. Of two replicates that disagree,
    both are flagged, since nothing says which is wrong. Several readouts each have a report in
    ``readouts``; the figures here are then the first one's, and the reasons and flags those of all.
    """

    passed: bool
    reasons: tuple[str, ...]
    z_prime: float | None
    blank_cv: float | None
    reference_cv: float | None
    replicate_cv: float | None
    drift: dict[str, Drift]
    flags: dict[str, str]
    readouts: dict[str, "QcReport"] = Field(
        default_factory=dict, exclude_if=lambda reports: not reports
    )


def combine_reports(by_readout: Mapping[str | None, QcReport]) -> QcReport:
    """Judge a plate by the checks of all its readouts. One that responds is enough."""
    first, *others = reports = list(by_readout.values())
    if not others:
        return first
    reasons = [
        f"In {name}: {reason}"
        for name, report in by_readout.items()
        for reason in report.reasons
        if reason != _NO_RESPONSE
    ]
    reasons += [_NO_RESPONSE] * all(_NO_RESPONSE in report.reasons for report in reports)
    flags = {well: flag for report in reversed(reports) for well, flag in report.flags.items()}
    return first.model_copy(
        update={"passed": not reasons, "reasons": tuple(reasons), "flags": flags}
        | {"readouts": dict(by_readout)}
    )


def check_plate(
    layout: Layout,
    values: Mapping[str, float | None],
    settings: QcSettings,
    saturated: Collection[str] = (),
) -> QcReport:
    """Judge a plate. A well with no finite value is missing, unless it is in ``saturated``."""
    flags, read = {}, {}
    for placed in layout.wells:
        value = values.get(placed.well)
        if placed.well in saturated:
            flags[placed.well] = "saturated"
        elif value is None or not np.isfinite(value):
            flags[placed.well] = "missing"
        else:
            read[placed.well] = value
    wells = [placed for placed in layout.wells if placed.well in read]
    blanks, references = _controls(wells, read)
    z_prime = None
    if min(len(blanks), len(references)) > 1 and blanks.mean() != references.mean():
        spread = blanks.std(ddof=1) + references.std(ddof=1)
        z_prime = float(1 - 3 * spread / abs(references.mean() - blanks.mean()))
    cvs = {"blank": _cv(blanks), "reference": _cv(references)}

    reasons, drift, replicate_cv = [], {}, None
    groups = _groups(wells)
    if len(wells) - len(groups) >= _MIN_DEGREES_OF_FREEDOM:
        replicates = _Replicates(np.array(list(read.values()), dtype=float), groups)
        replicate_cv = replicates.sd
        outliers = replicates.outliers(settings.outlier_sd)
        flags |= {wells[i].well: "outlier" for i in outliers}
        drift = replicates.drift(_positions(wells, layout))
        # Saturated wells are a response, and without both controls none need be expected.
        comparable = len(blanks) and len(references) and len(groups) > 1 and not saturated
        if settings.require_response and comparable and not replicates.responds(outliers):
            reasons.append(_NO_RESPONSE)

    for flag, most in (
        ("missing", settings.max_missing_share),
        ("saturated", settings.max_saturated_share),
        ("outlier", settings.max_outlier_share),
    ):
        count = sum(well_flag == flag for well_flag in flags.values())
        if count > most * len(layout.wells):
            reasons.append(
                f"{count} of {len(layout.wells)} wells are flagged {flag}; the limit is {most:.0%}."
            )
    if z_prime is not None and settings.min_z_prime is not None and z_prime < settings.min_z_prime:
        reasons.append(f"Z′ is {z_prime:.2f}; the least allowed is {settings.min_z_prime:g}.")
    limits = [(name, cv, settings.max_control_cv) for name, cv in cvs.items()]
    for name, cv, limit in [*limits, ("replicate", replicate_cv, settings.max_replicate_cv)]:
        if cv is not None and limit is not None and cv > limit:
            reasons.append(f"The {name} wells have a CV of {cv:.0%}; the limit is {limit:.0%}.")
    reasons += (
        f"{_DRIFTS[name]} by {found.change:+.0%}; the limit is {settings.max_drift:.0%}."
        for name, found in drift.items()
        if abs(found.change) > settings.max_drift and found.p_value < settings.drift_p
    )
    return QcReport(
        passed=not reasons,
        reasons=tuple(reasons),
        z_prime=z_prime,
        blank_cv=cvs["blank"],
        reference_cv=cvs["reference"],
        replicate_cv=replicate_cv,
        drift=drift,
        flags=flags,
    )


def _controls(wells: list[PlacedWell], read: Mapping[str, float]) -> tuple[_Floats, _Floats]:
    """Blanks and references of one cell line, since backgrounds differ between lines."""
    controls = [w for role in ("reference", "blank") for w in wells if w.role == role]
    of_line = [w for w in controls if w.condition.cell_line == controls[0].condition.cell_line]

    def of(role: Role) -> _Floats:
        return np.array([read[w.well] for w in of_line if w.role == role], dtype=float)

    return of("blank"), of("reference")


def _cv(values: _Floats) -> float | None:
    if len(values) < 2 or values.mean() <= 0:
        return None
    return float(values.std(ddof=1) / values.mean())


def _groups(wells: list[PlacedWell]) -> list[list[int]]:
    groups = defaultdict(list)
    for index, placed in enumerate(wells):
        doses = frozenset(item for item in placed.condition.doses.items() if item[1])
        groups[placed.condition.cell_line, doses].append(index)
    return list(groups.values())


def _positions(wells: list[PlacedWell], layout: Layout) -> dict[str, _Floats]:
    plate = FORMATS[layout.size]
    places = np.array([well_position(w.well) for w in wells]) / (plate.rows - 1, plate.columns - 1)
    edge = ((places == 0) | (places == 1)).any(axis=1).astype(float)
    return {"edge": edge, "row": places[:, 0], "column": places[:, 1]}


class _Replicates:
    """Signals on a scale where the noise is even, and a difference is a share of the signal."""

    def __init__(self, values: _Floats, groups: list[list[int]]) -> None:
        self._groups = [group for group in groups if len(group) > 1]
        self._all_groups = groups
        self._freedom = len(values) - len(groups)
        self._logged = False
        self._values = values / (np.abs(values).mean() or 1.0)
        if values.min() > 0:
            # The log is kept unless additive noise explains the scatter better (Box and Cox).
            logs = np.log(values)
            typical = np.exp(np.concatenate([logs[group] for group in self._groups]).mean())
            if np.abs(self._centred(logs)).sum() * typical <= np.abs(self._centred(values)).sum():
                self._logged, self._values = True, logs
        gaps = [abs(a - b) for g in self._groups for a, b in combinations(self._values[g], 2)]
        self.sd = float(np.median(gaps)) / _MEDIAN_GAP_SD
        self._noise = max(self.sd, _MIN_NOISE_SD)

    def _centred(self, values: _Floats) -> _Floats:
        return np.concatenate([values[g] - values[g].mean(axis=0) for g in self._groups])

    def outliers(self, limit_sd: float) -> list[int]:
        # A noise level taken from few replicates may be far too low, so the limit widens.
        limit = limit_sd * self._noise * (1 + limit_sd / self._freedom)
        found = []
        for group in self._groups:
            distances = np.abs(self._values[group] - np.median(self._values[group]))
            distances *= np.sqrt(2) if len(group) == 2 else 1
            found += [i for i, distance in zip(group, distances, strict=True) if distance > limit]
        return found

    def responds(self, outliers: Collection[int]) -> bool:
        """Whether conditions differ by more than replicates do, by analysis of variance."""
        from scipy.special import fdtrc

        # An outlier could hide a response, or pass for one.
        kept = ([i for i in group if i not in outliers] for group in self._all_groups)
        groups = [self._values[group] for group in kept if group]
        contrasts, freedom = len(groups) - 1, sum(len(group) - 1 for group in groups)
        if min(contrasts, freedom) < 1:
            return True
        mean = np.concatenate(groups).mean()
        within = sum(len(group) * group.var() for group in groups) / freedom
        between = sum(len(group) * (group.mean() - mean) ** 2 for group in groups) / contrasts
        return bool(
            fdtrc(contrasts, freedom, between / max(within, _MIN_NOISE_SD**2)) < _RESPONSE_P
        )

    def drift(self, positions: Mapping[str, _Floats]) -> dict[str, Drift]:
        """Huber regression of each well's departure from its replicates on its position."""
        from scipy.special import stdtr

        found, departures, freedom = {}, self._centred(self._values), self._freedom - 1
        for name, position in positions.items():
            offsets = self._centred(position)
            leverage = offsets @ offsets
            if leverage < 1e-9:
                continue
            slope, bound = 0.0, _HUBER_SD * self._noise
            for _ in range(_HUBER_STEPS):
                pulls = np.clip(departures - slope * offsets, -bound, bound)
                slope += float(offsets @ pulls / leverage)
            inside = max((np.abs(pulls) < bound).mean(), 1 / len(pulls))
            sd = max(np.sqrt(pulls @ pulls / freedom) / inside, _MIN_NOISE_SD)
            found[name] = Drift(
                change=np.expm1(slope) if self._logged else slope,
                p_value=2 * stdtr(freedom, -abs(slope) * np.sqrt(leverage) / sd),
            )
        return found
