"""A random effect laid over a set of measurements: which latent variables move which of them."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from occamlab.campaign.effects import RandomEffect, Shape, random_effects
from occamlab.campaign.priors import Prior
from occamlab.campaign.schema import Campaign
from occamlab.campaign.variation import GAIN
from occamlab.data.observations import Measurement
from occamlab.data.positions import Positions, positions_of
from occamlab.errors import OccamlabError
from occamlab.numerics.batching import Floats
from occamlab_protocols.transfers import OWN_STEP

_NEEDS_WELLS = frozenset({"well", "row", "column", "edge"})
# A range that starts at zero counts as reaching this far down from its top.
_LOWEST_SHARE = 1e-3
# The groups of a plate are ordered for elimination together with those that plates share, which
# takes time and memory in proportion to the square of their number.
MAX_GROUPS = 5000


@dataclass(frozen=True)
class Term:
    """An effect's design matrix, (M, latents), and a label for each of its latent variables.

    The effect on measurement m is ``profile[m] * (design @ latents)[m]``. ``profile`` is a function
    of time, named by ``profile_name``, so that ``design`` is the same for every read of a well.
    """

    effect: RandomEffect
    design: sparse.csr_array
    labels: tuple[Hashable, ...]
    profile_name: str = ""
    profile: Floats | None = None


def build_terms(
    campaign: Campaign, model: str, measurements: Sequence[Measurement]
) -> Iterator[Term]:
    """The terms that act on this model at these measurements.

    An effect on another model's parameter has none. Nor has a preset's effect that the table cannot
    support: position without wells, lots where there is only one, or a
    plate's own gain where no two plates share a day.
    """
    effects = random_effects(campaign)
    others = {name for spec in campaign.models.values() for name in spec.priors}
    others -= campaign.models[model].priors.keys()
    positions = positions_of(measurements)
    for effect in (effect for effect in effects if effect.on not in others):
        by_position = effect.shape in (Shape.OUTER_RING, Shape.GRADIENT)
        if (by_position or _NEEDS_WELLS & set(effect.by)) and not positions.known.any():
            if effect.from_preset or not any(well.plate or well.well for well in measurements):
                continue
            raise OccamlabError(
                f"the effect {effect.name} needs to know where each well is; give the table a "
                "`well` column, or take the effect out of [variation]"
            )
        columns = [_levels(column, effect, measurements, positions) for column in effect.by]
        groups = list(zip(*columns, strict=True)) if columns else [()] * len(measurements)
        if effect.from_preset and _adds_nothing(effect, groups, measurements):
            continue
        _check_group_count(effect, groups, measurements)
        basis, names = _BASES[effect.shape](campaign, effect, measurements, positions)
        placed = np.array([None not in group for group in groups])
        design, labels = _by_group(basis.multiply(placed[:, None]).tocoo(), names, groups)
        for name, profile in _profiles(campaign, effect, measurements) if labels else ():
            full_labels = tuple(
                (effect.size, effect.on, effect.by, name, label) for label in labels
            )
            yield Term(effect, design, full_labels, name, profile)


def _levels(
    column: str, effect: RandomEffect, wells: Sequence[Measurement], positions: Positions
) -> list[Hashable]:
    """Each measurement's level in a grouping column; None where it takes no part in the effect."""
    if column in ("row", "column", "edge"):
        values = {"row": positions.rows, "column": positions.columns, "edge": positions.on_edge}
        return [
            v if known else None
            for v, known in zip(values[column].tolist(), positions.known, strict=True)
        ]
    if column == "well":
        return [well.well for well in wells]
    if column in ("plate", "round", "cell_line", "readout"):
        return [getattr(well, column) or "" for well in wells]
    if wells and column in wells[0].doses:
        return [well.doses[column] for well in wells]
    # Plates with no lot on record share one. Any other group that is not given is the plate's own.
    return [
        well.groups.get(f"{effect.on}_{column}")
        or well.groups.get(column)
        or ("" if column == "lot" else ("plate", well.plate))
        for well in wells
    ]


def _check_group_count(
    effect: RandomEffect, groups: Sequence[Hashable], wells: Sequence[Measurement]
) -> None:
    """Refuse an effect with over ``MAX_GROUPS`` groups on one plate or shared between plates."""
    placed = set(zip(groups, (well.plate for well in wells), strict=True))
    plate_counts = Counter(group for group, _ in placed)
    by_plate = Counter(plate for group, plate in placed if plate_counts[group] == 1)
    count = len(plate_counts) - by_plate.total() + max(by_plate.values(), default=0)
    if count > MAX_GROUPS:
        raise OccamlabError(
            f"the effect {effect.name} has {count:,} groups on one plate or shared between plates, "
            f"and the limit is {MAX_GROUPS:,}; check the values of {', '.join(effect.by)} in the "
            "table, merge some groups, or take the effect out of [variation]"
        )


def _adds_nothing(
    effect: RandomEffect,
    groups: Sequence[Hashable],
    wells: Sequence[Measurement],
) -> bool:
    """Whether a preset's effect could not be told from a parameter, or from the gain by day."""
    if effect.by == ("lot",):
        return len(set(groups)) == 1
    if (effect.on, effect.shape, set(effect.by) - {"readout"}) == (GAIN, Shape.CONSTANT, {"plate"}):
        days = {well.plate: well.groups.get("day") or (well.plate,) for well in wells}
        return len(set(days.values())) == len(days)
    return False


def _by_group(
    basis: sparse.coo_array, names: Sequence[Hashable], groups: Sequence[Hashable]
) -> tuple[sparse.csr_array, list[Hashable]]:
    """A copy of the basis for each group, with only the columns that some measurement uses."""
    basis.eliminate_zeros()
    numbers: dict[Hashable, int] = {}
    in_group = np.array([numbers.setdefault(group, len(numbers)) for group in groups], dtype=int)
    used, columns = np.unique(in_group[basis.row] * len(names) + basis.col, return_inverse=True)
    design = sparse.csr_array((basis.data, (basis.row, columns)), (len(groups), len(used)))
    levels = list(numbers)
    return design, [(levels[key // len(names)], names[key % len(names)]) for key in used.tolist()]


_Basis = tuple[sparse.coo_array, Sequence[Hashable]]


def _dense(columns: Floats) -> _Basis:
    return sparse.coo_array(columns), range(columns.shape[1])


def _constant(
    _: Campaign, __: RandomEffect, wells: Sequence[Measurement], ___: Positions
) -> _Basis:
    return _dense(np.ones((len(wells), 1)))


def _outer_ring(_: Campaign, __: RandomEffect, ___: object, positions: Positions) -> _Basis:
    return _dense(positions.on_edge[:, None].astype(float))


def _gradient(_: Campaign, __: RandomEffect, ___: object, positions: Positions) -> _Basis:
    """A tilt and a bow along each side, as Legendre polynomials, of unit variance for a side."""
    x, y = positions.across, positions.down
    tilts, bows = (
        [np.sqrt(3) * x, np.sqrt(3) * y],
        [np.sqrt(5) * (3 * t**2 - 1) / 2 for t in (x, y)],
    )
    surface = np.column_stack([*tilts, *(bow / 2 for bow in bows)])
    return _dense(surface * positions.known[:, None] / np.sqrt(1.25))


def _dose_curve(
    campaign: Campaign, _: RandomEffect, wells: Sequence[Measurement], __: Positions
) -> _Basis:
    """Quadratic B-splines in the log doses, scaled to unit variance at every dose.

    One or two factors have a curve or a surface for each cell line. More factors would need too
    many coefficients for that, so each adds a curve of its own that the cell lines share.
    """
    intervals = {1: 5, 2: 2}.get(len(campaign.factors), 2)
    curves = []
    for name, factor in campaign.factors.items():
        low, high = factor.range[0] or factor.range[1] * _LOWEST_SHARE, factor.range[1]
        doses = np.array([well.doses[name] for well in wells])
        places = np.log(np.clip(doses, low, high) / low) / max(np.log(high / low), 1e-9)
        curves.append(_splines(places, intervals))
        if len(campaign.factors) > 2:
            curves[-1] *= (doses > 0)[:, None]
    if len(curves) > 2:
        added = np.hstack(curves)
        return _dense(added / np.maximum(np.linalg.norm(added, axis=1, keepdims=True), 1))
    lines = [[well.cell_line == line for line in campaign.cell_lines] or [True] for well in wells]
    surface = np.array(lines, dtype=float)
    for curve in curves:
        surface = (surface[:, :, None] * curve[:, None, :]).reshape(len(wells), -1)
    return _dense(surface)


def _splines(places: Floats, intervals: int) -> Floats:
    """Quadratic B-splines with even knots, (N, intervals + 2), each row of unit length."""
    # Imported here, since only a preset needs it and it is slow to load.
    from scipy.interpolate import BSpline

    knots = np.arange(-2, intervals + 3) / intervals
    values = BSpline.design_matrix(np.clip(places, 0, 1), knots, 2).toarray()
    return values / np.linalg.norm(values, axis=1, keepdims=True)


def _route(
    campaign: Campaign, effect: RandomEffect, wells: Sequence[Measurement], __: Positions
) -> _Basis:
    """Dilutions that serve the same wells of a plate act as one, with their variances added.

    The last pipetting into a well is left out where an inferred relative noise already covers it.
    """
    noise = campaign.noise
    is_covered = isinstance(noise.sigma if noise.on_log_scale else noise.cv, Prior)
    served: dict[tuple[str, str], list[int]] = {}
    for index, well in enumerate(wells):
        for step in dict.fromkeys(well.routes.get(effect.on, ())):
            if step != OWN_STEP:
                served.setdefault((well.plate, step), []).append(index)
            elif not is_covered:
                served.setdefault((well.plate, f"well {well.well or index}"), []).append(index)
    merged: dict[tuple[int, ...], list[str]] = {}
    for (_plate, step), members in served.items():
        merged.setdefault(tuple(members), []).append(step)
    rows = np.array([index for members in merged for index in members], dtype=int)
    columns = np.repeat(np.arange(len(merged)), [len(members) for members in merged])
    sizes = np.sqrt([len(steps) for steps in merged.values()])[columns]
    basis = sparse.coo_array((sizes, (rows, columns)), (len(wells), len(merged)))
    return basis, [steps[0] for steps in merged.values()]


_BASES: dict[
    Shape, Callable[[Campaign, RandomEffect, Sequence[Measurement], Positions], _Basis]
] = {
    Shape.CONSTANT: _constant,
    Shape.DRIFT: _constant,
    Shape.OUTER_RING: _outer_ring,
    Shape.GRADIENT: _gradient,
    Shape.DOSE_CURVE: _dose_curve,
    Shape.ROUTE: _route,
}


def _profiles(
    campaign: Campaign, effect: RandomEffect, wells: Sequence[Measurement]
) -> list[tuple[str, Floats | None]]:
    """The functions of time that multiply an effect. Each has latent variables of its own."""
    if campaign.time is None or effect.shape not in (Shape.DRIFT, Shape.DOSE_CURVE):
        return [("", None)]
    times = np.array([well.time or 0.0 for well in wells])
    places = times / (max(campaign.time.reads, default=0) or times.max() or 1)
    if effect.shape == Shape.DRIFT:
        return [("drift", 2 * np.minimum(places, 2) - 1)]
    # Time courses change fastest at first, so the knots lie closer together there.
    return [(f"spline {i}", spline) for i, spline in enumerate(_splines(np.sqrt(places), 2).T)]
