"""``simulate``: a model file's time course, or what a campaign's models predict."""

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from occamlab.campaign.campaign_file import load_campaign
from occamlab.campaign.schema import Campaign, CampaignSettings
from occamlab.campaign.toml_file import read_text
from occamlab.data.inputs import with_options
from occamlab.data.planned import planned_measurements
from occamlab.display import Displayed, Table, data_frame
from occamlab.errors import OccamlabError, suggest, writing_to
from occamlab.hints import File
from occamlab.models.sweeps import dose_sweeps, draw_signals
from occamlab.numerics.batching import Floats

if TYPE_CHECKING:
    from pandas import DataFrame

_STEPS, _MAX_STEPS = 100, 100_000
# A simulator may be slow, so it is called less often.
_DRAWS, _SIMULATOR_DRAWS, _MAX_DRAWS = 200, 20, 100_000
_MOST_ROWS, _MOST_SIGNALS = 200_000, 20_000_000
_FORMATS = (".png", ".svg", ".pdf")

Cell = str | float | None


class Simulation(Displayed):
    """A table of simulated values, with None for one that is not a finite number.

    For a model file the ``columns`` are ``time`` and the species. For a campaign they are
    ``model``, the condition, any ``time`` and ``readout``, and then the median ``signal`` with the
    ``low`` and ``high`` ends of the range that holds 95% of the draws.
    """

    columns: tuple[str, ...]
    rows: tuple[tuple[Cell, ...], ...]
    notes: tuple[str, ...] = ()

    def to_frame(self) -> "DataFrame":
        """Give the table as a pandas DataFrame. This needs the ``pandas`` extra."""
        return data_frame(self._table())

    def _headline(self) -> str:
        return f"{len(self.rows):,} rows of {len(self.columns)} columns"

    def _table(self) -> Table:
        return [self.columns, *self.rows]

    def _notes(self) -> Sequence[str]:
        return self.notes


def simulate(
    source: Campaign | File,
    *,
    until: float | None = None,
    steps: int | None = None,
    amounts: bool = False,
    variables: Sequence[str] = (),
    parameters: Mapping[str, float] | None = None,
    model: str | None = None,
    doses: Mapping[str, Sequence[float]] | None = None,
    draws: int | None = None,
    seed: int | None = None,
    plot: File | None = None,
) -> Simulation:
    """Run an SBML or Antimony file, or the models of a campaign.

    The times are ``steps`` equal steps from 0 to ``until``; a campaign's are its planned reads
    unless these are given. ``parameters`` fixes values by name. ``plot`` names a PNG, SVG or PDF
    file to draw in.

    A file gives each species' concentration, or its amount with ``amounts``, or the quantities in
    ``variables``. A campaign gives the signal of each model, or of one ``model``, over ``draws``
    from the priors. ``doses`` gives some factors' doses; by default each covers its range in turn.
    """
    fixed, chosen = dict(parameters or {}), dict(doses or {})
    _check_numbers(until, steps, draws, fixed, chosen)
    if plot is not None and Path(plot).suffix.lower() not in _FORMATS:
        raise OccamlabError(f"{plot}: a figure's name ends in {' or '.join(_FORMATS)}")
    if not isinstance(source, Campaign):
        text = read_text(source)
        if Path(source).suffix.lower() != ".toml" and not re.search(r"(?m)^\[models[].]", text):
            _refuse("a campaign", model=model, doses=doses or None, draws=draws, seed=seed)
            if until is None:
                raise OccamlabError(f"say how long to run {source}, with --until")
            times = np.linspace(0, until, (steps or _STEPS) + 1)
            return _simulate_file(source, text, times, amounts, variables, fixed, plot)
        source = load_campaign(source)
    _refuse("an SBML or Antimony file", amounts=amounts or None, variables=variables or None)
    campaign = with_options(source, CampaignSettings, seed=seed)
    names = _model_names(campaign, model, fixed, chosen)
    reads = _reads(campaign, until, steps)
    return _simulate_campaign(campaign, names, reads, fixed, chosen, draws, plot)


def _check_numbers(
    until: float | None,
    steps: int | None,
    draws: int | None,
    fixed: Mapping[str, float],
    doses: Mapping[str, Sequence[float]],
) -> None:
    if until is not None and not 0 < until < math.inf:
        raise OccamlabError(f"until should be a time above zero; found {until:g}")
    for name, count, most in (("steps", steps, _MAX_STEPS), ("draws", draws, _MAX_DRAWS)):
        if count is not None and not 1 <= count <= most:
            raise OccamlabError(f"{name} should be from 1 to {most:,}; found {count}")
    for name, value in fixed.items():
        if not math.isfinite(value):
            raise OccamlabError(f"{name} should be a finite number; found {value}")
    for name, levels in doses.items():
        if not levels or not all(0 <= level < math.inf for level in levels):
            raise OccamlabError(f"the doses of {name} should be numbers from 0 up; found {levels}")
    if math.prod(map(len, doses.values())) > _MOST_ROWS:
        raise OccamlabError(f"the doses make more than {_MOST_ROWS:,} conditions; give fewer")


def _refuse(kind: str, **options: object) -> None:
    if given := [name for name, value in options.items() if value is not None]:
        raise OccamlabError(f"`{given[0]}` goes with {kind}; leave it out")


def _cells(values: Floats) -> list[list[float | None]]:
    return [[v if math.isfinite(v) else None for v in row] for row in values.tolist()]


def _simulate_file(
    path: File,
    text: str,
    times: Floats,
    amounts: bool,
    variables: Sequence[str],
    fixed: Mapping[str, float],
    plot: File | None,
) -> Simulation:
    from occamlab.models.kinetics.model_file import run_model_file

    try:
        levels = run_model_file(text, times, amounts=amounts, variables=variables, values=fixed)
    except ValueError as error:
        raise OccamlabError(f"{path}: {error}") from None
    if plot is not None:
        from occamlab.results.figures.simulation import draw_species

        label = "value" if variables else "amount" if amounts else "concentration"
        with writing_to(plot) as out:
            draw_species(out, times, levels, label)
    rows = _cells(np.column_stack([times, *levels.values()]))
    return Simulation(columns=("time", *levels), rows=tuple(map(tuple, rows)))


def _model_names(
    campaign: Campaign, model: str | None, fixed: Mapping[str, float], doses: Mapping[str, object]
) -> list[str]:
    """The models to run. Raises OccamlabError for a name that the campaign lacks."""
    names = [*campaign.models] if model is None else [model]
    specs = [spec for name, spec in campaign.models.items() if name in names]
    settable = [*(key for spec in specs for key in spec.priors), *campaign.constants]
    for kind, asked, known in (
        ("model", names, [*campaign.models]),
        ("parameter", [*fixed], settable),
        ("factor", [*doses], [*campaign.factors]),
    ):
        for name in (name for name in asked if name not in known):
            listed = ", ".join([*dict.fromkeys(known)][:20]) or "none"
            hint = suggest(name, known) or f"; there are {listed}"
            raise OccamlabError(f"{campaign.name} has no {kind} {name!r}{hint}")
    return names


def _reads(campaign: Campaign, until: float | None, steps: int | None) -> list[float]:
    if campaign.time is None:
        _refuse("a campaign that has [time]", until=until, steps=steps)
        return []
    planned = sorted(set(campaign.time.reads))
    if until is None and not planned:
        raise OccamlabError(f"{campaign.name} plans no reads; say how long to run, with --until")
    if until is None and steps is None:
        return planned
    return np.linspace(0, until or planned[-1], (steps or _STEPS) + 1).tolist()


def _simulate_campaign(
    campaign: Campaign,
    names: Sequence[str],
    reads: Sequence[float],
    fixed: Mapping[str, float],
    doses: Mapping[str, Sequence[float]],
    draws: int | None,
    plot: File | None,
) -> Simulation:
    sweeps = dose_sweeps(campaign, doses)
    conditions = [condition for sweep in sweeps for condition in sweep.conditions]
    shape = (len(conditions), len(reads) or 1, len(campaign.readouts) or 1)
    if (count := math.prod(shape)) > min(_MOST_ROWS, _MOST_SIGNALS // (draws or _DRAWS)):
        raise OccamlabError(
            f"{count:,} predictions for each model are too many; give fewer doses, steps or draws"
        )
    measurements = planned_measurements(campaign, conditions, reads)
    bands, notes = {}, []
    for name in names:
        draw_count = draws or (_DRAWS if campaign.models[name].explicit else _SIMULATOR_DRAWS)
        signals = draw_signals(campaign, name, measurements, fixed, draw_count)
        is_finite = np.isfinite(signals)
        if lost := int((~is_finite).any(axis=0).sum()):
            notes.append(
                f"{name} is undefined or could not be solved somewhere in {lost} of "
                f"{signals.shape[1]} draws; those values are left out."
            )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "All-NaN slice")
            bands[name] = np.nanquantile(
                np.where(is_finite, signals, np.nan), [0.5, 0.025, 0.975], 1
            )
    if plot is not None:
        from occamlab.results.figures.simulation import draw_sweeps

        with writing_to(plot) as out:
            shaped = {name: band.reshape(3, *shape) for name, band in bands.items()}
            notes.extend(draw_sweeps(out, campaign, sweeps, reads, shaped))

    before = ["cell_line"] * bool(campaign.cell_lines)
    after = ["time"] * bool(reads) + ["readout"] * bool(campaign.readouts)
    places = [
        (
            *(getattr(m, key) for key in before),
            *m.doses.values(),
            *(getattr(m, key) for key in after),
        )
        for m in measurements
    ]
    # Two sweeps can meet in one condition, which needs only one row.
    rows = {
        (name, *place): cells
        for name, band in bands.items()
        for place, cells in zip(places, _cells(band.T), strict=True)
    }
    return Simulation(
        columns=("model", *before, *campaign.factors, *after, "signal", "low", "high"),
        rows=tuple((*place, *cells) for place, cells in rows.items()),
        notes=tuple(notes),
    )
