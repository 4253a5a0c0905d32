"""What a simulated plate would read without well noise, given every source of variation.

This shares no code with the likelihood, so that a fault in one cannot hide a fault in the other.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from occamlab_drivers.simulated.cells import Cells, Sample
from occamlab_drivers.simulated.draws import keyed_random
from occamlab_drivers.simulated.misfit import with_misfit
from occamlab_drivers.simulated.settings import (
    AMPLITUDE,
    BASELINE,
    GAIN,
    POWER,
    BenchEffect,
    BenchSettings,
)
from occamlab_protocols.layout import Layout
from occamlab_protocols.plates import FORMATS, well_position


def expected_readings(
    plate: str,
    layout: Layout,
    contents: Sequence[Sample],
    cells: Cells,
    settings: BenchSettings,
    seed: int,
) -> NDArray[np.float64]:
    """The mean reading of each well of the layout, which holds the matching one of ``contents``.

    With each letter standing for the sum of the effects on it, the mean is
    (exp(amplitude) s ** exp(power) + background) exp(gain) + baseline. The signal s is the cells'
    at doses, constants and parameters that are each multiplied by exp(their own effects).
    """
    count, factors = len(contents), list(contents[0].doses if contents else ())
    labels = [
        _labels(plate, layout, index, cells.groups) | {"readout": held.readout}
        for index, held in enumerate(contents)
    ]
    sums: dict[str, NDArray[np.float64]] = defaultdict(lambda: np.zeros(count))
    for source, effects in (
        ("key", _effects_of_keys(settings, factors, cells.constants)),
        ("list", settings.effects),
    ):
        for effect in effects:
            sums[effect.on] += effect.sd * _normals(effect, labels, plate, seed, source)
    amplitude, power, gain, baseline = (
        sums.pop(name, np.zeros(count)) for name in (AMPLITUDE, POWER, GAIN, BASELINE)
    )
    gain += _position_gain(plate, layout, settings, seed)
    if settings.well_drift_sd:
        drift = BenchEffect(on=GAIN, by=("plate", "well"), sd=settings.well_drift_sd)
        hours = np.array([held.time_s for held in contents]) / 3600
        gain += drift.sd * hours * _normals(drift, labels, plate, seed, "drift")
    plate_gain = math.exp(keyed_random(seed, plate, "plate").gauss(0, settings.plate_sd))

    # A reading that overflows is reported by the reader, with its well.
    with np.errstate(all="ignore"):
        multipliers = {name: np.exp(total).tolist() for name, total in sums.items()}
        potency = {name: multipliers.pop(name, [1.0] * count) for name in factors}
        felt = [
            held.model_copy(
                update={"doses": {n: dose * potency[n][index] for n, dose in held.doses.items()}}
            )
            for index, held in enumerate(contents)
        ]
        signals = np.array(cells.signals(felt, multipliers), dtype=float)
        if settings.misfit and count:
            signals = with_misfit(signals, felt, cells, settings.misfit, seed)
        if power.any():
            pivot = settings.power_pivot
            signals = np.sign(signals) * pivot * np.abs(signals / pivot) ** np.exp(power)
        means = signals * np.exp(amplitude) + [
            cells.readout_backgrounds.get(held.readout, cells.background(held.cell_line))
            for held in contents
        ]
        return np.asarray(means * plate_gain * np.exp(gain) + baseline)


def _effects_of_keys(
    settings: BenchSettings, factors: Collection[str], constants: Collection[str]
) -> Iterator[BenchEffect]:
    """The effects that have keys of their own, in the form of the general list."""
    table: list[tuple[Collection[str], tuple[str, ...], float]] = [
        ([GAIN], ("day",), settings.day_sd),
        ([GAIN], ("cell_line",), settings.line_sd),
        ([GAIN], ("plate", "cell_line"), settings.line_plate_sd),
        ([GAIN], ("plate", "row"), settings.row_sd),
        ([GAIN], ("plate", "column"), settings.column_sd),
        ([GAIN], ("plate", "well"), settings.well_gain_sd),
        ([GAIN], ("plate", "readout"), settings.readout_sd),
        ([AMPLITUDE], ("plate", "well"), settings.well_amplitude_sd),
        ([BASELINE], ("plate",), settings.baseline_sd),
        ([BASELINE], ("plate", "well"), settings.well_baseline_sd),
        ([POWER], ("day",), settings.power_day_sd),
        ([POWER], ("plate",), settings.power_plate_sd),
        (constants, ("cell_line",), settings.constant_sd),
        (factors, ("day",), settings.potency_day_sd),
        (factors, ("plate",), settings.potency_plate_sd),
        (factors, ("lot",), settings.potency_lot_sd),
    ]
    return (BenchEffect(on=on, by=by, sd=sd) for names, by, sd in table if sd for on in names)


def _labels(plate: str, layout: Layout, index: int, groups: Mapping[str, str]) -> dict[str, object]:
    """A well's value in each column that an effect can group by."""
    placed = layout.wells[index]
    row, column = well_position(placed.well)
    return {
        **groups,
        "plate": plate,
        "cell_line": placed.condition.cell_line,
        "well": placed.well,
        "row": row,
        "column": column,
        "edge": _on_edge(layout, row, column),
    }


def _on_edge(layout: Layout, row: int, column: int) -> bool:
    shape = FORMATS[layout.size]
    return row in (0, shape.rows - 1) or column in (0, shape.columns - 1)


def _normals(
    effect: BenchEffect, labels: Sequence[Mapping[str, object]], plate: str, seed: int, source: str
) -> NDArray[np.float64]:
    """Each well's standard normal. For an effect on a factor, ``lot`` is that factor's own lot."""
    factor_lot = f"{effect.on}_lot"
    columns = [
        factor_lot if name == "lot" and labels and factor_lot in labels[0] else name
        for name in sorted(set(effect.by))
    ]
    levels = [tuple((name, label.get(name, plate)) for name in columns) for label in labels]
    drawn = {level: keyed_random(seed, source, effect.on, level).gauss() for level in set(levels)}
    return np.array([drawn[level] for level in levels])


def _position_gain(
    plate: str, layout: Layout, settings: BenchSettings, seed: int
) -> NDArray[np.float64]:
    """Each well's log gain from the outer ring, and from a plane tilted across the plate."""
    shape, rng = FORMATS[layout.size], keyed_random(seed, plate, "position")
    ring = rng.gauss(settings.edge_shift, settings.edge_sd)
    down, across = (rng.gauss(0, settings.gradient_sd) for _ in range(2))
    return np.array(
        [
            ring * _on_edge(layout, row, column)
            + down * (row / (shape.rows - 1) - 0.5)
            + across * (column / (shape.columns - 1) - 0.5)
            for row, column in (well_position(placed.well) for placed in layout.wells)
        ]
    )
