"""What an amendment does to stored wells: it converts them, or it is refused."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from occamlab.campaign.schema import Campaign
from occamlab.campaign.units import UnitError, convert
from occamlab.data.observations import Observation
from occamlab.errors import OccamlabError, Problem, place
from occamlab.store import queries
from occamlab.store.database import Transaction
from occamlab.store.states import CorrectionKind
from occamlab.store.tables import Document, PlanRow, PlateRow, ResultRow
from occamlab_protocols.conditions import Condition
from occamlab_protocols.layout import Layout


@dataclass(frozen=True)
class Conversion:
    """From one version's wells to the next one's.

    ``scales`` multiplies the dose of each factor of the new version, and ``time_scale`` the times.
    ``units`` are the new version's.
    """

    scales: dict[str, float]
    time_scale: float
    units: dict[str, str]

    def doses(self, doses: Mapping[str, float], *, whole: bool = True) -> dict[str, float]:
        """Convert doses. If they are a ``whole`` condition, a factor that is new gets zero."""
        # A dropped factor stays wherever it was given, so that such a well can never count.
        known = {
            name: float(f"{dose * self.scales[name]:.14g}")
            if self.scales.get(name, 1) != 1
            else dose
            for name, dose in doses.items()
            if dose or name in self.scales
        }
        return dict.fromkeys(self.scales if whole else (), 0.0) | known

    def well(self, well: Document) -> Document:
        """Convert a stored condition or observation."""
        time = {"time": well["time"] * self.time_scale} if well.get("time") is not None else {}
        return well | {"doses": self.doses(well["doses"])} | time


def conversion(old: Campaign, new: Campaign, problems: list[Problem]) -> Conversion:
    """How to convert wells from ``old`` to ``new``. What cannot be is added to ``problems``."""
    scales = dict.fromkeys(new.factors, 1.0)
    constants = {*old.constants, *(name for spec in old.models.values() for name in spec.priors)}
    for name, factor in new.factors.items():
        if (before := old.factors.get(name)) is None:
            if name in constants:
                message = "was a constant or a parameter, so the stored wells' dose is not known"
                problems.append(Problem(place("factors", name), f"{message}; start a new campaign"))
        elif before.molar_mass not in (None, factor.molar_mass):
            message = f"the stored doses were worked out with {before.molar_mass:g}; keep that"
            problems.append(Problem(place("factors", name, "molar_mass"), message))
        elif before.unit:
            try:
                scales[name] = convert(1.0, before.unit, factor.unit, factor.molar_mass)
            except UnitError as error:
                message = f"the stored wells are in {before.unit}, and {error}"
                problems.append(Problem(place("factors", name, "unit"), message))
    units = {name: factor.unit for name, factor in new.factors.items() if factor.unit}
    time_scale = old.time.unit_s / new.time.unit_s if old.time and new.time else 1.0
    return Conversion(scales, time_scale, units)


def convert_plate(db: Transaction, plate: PlateRow, by: Conversion) -> None:
    """Convert a plate's design, plan, observations and stated doses. No volume changes."""
    if stored := db.get(PlanRow, plate.id):
        plan, layout = stored.plan, stored.plan["layout"]
        stored.design = stored.design | {
            "conditions": [*map(by.well, stored.design["conditions"])],
            "times": [time * by.time_scale for time in stored.design.get("times", ())],
        }
        placed = [well | {"condition": by.well(well["condition"])} for well in layout["wells"]]
        stored.plan = plan | {
            "layout": layout | {"wells": placed},
            "units": by.units,
            "reached": {well: by.doses(doses) for well, doses in plan["reached"].items()},
            "reagents": [
                reagent | {"concentrations": by.doses(reagent["concentrations"], whole=False)}
                for reagent in plan["reagents"]
            ],
        }
    if result := db.get(ResultRow, plate.id):
        result.observations = [by.well(well) for well in result.observations]
    for stated in queries.plate_corrections(db, plate):
        if stated.kind == CorrectionKind.DOSE:
            doses = by.doses(stated.details["doses"], whole=False)
            stated.details = stated.details | {"doses": doses}


def unusable(
    campaign: Campaign, plates: Mapping[str, Layout | Sequence[Condition]]
) -> list[Problem]:
    """Why the campaign cannot describe these plates, each given by its layout or its wells."""
    found: dict[tuple[str, str], dict[str, None]] = {}
    for name, wells in plates.items():
        for well in [w.condition for w in wells.wells] if isinstance(wells, Layout) else wells:
            for key in _misfits(campaign, well):
                found.setdefault(key, {})[name] = None
    return [Problem(at, f"wells of {', '.join(on)} {what}") for (at, what), on in found.items()]


def refuse_unusable(campaign: Campaign, plates: Mapping[str, Layout | Sequence[Condition]]) -> None:
    """Raise OccamlabError if plates that are about to count again do not suit the amended text."""
    if problems := unusable(campaign, plates):
        raise OccamlabError(
            f"{campaign.name} has been amended, and does not describe those wells ({problems[0]}); "
            "amend it back first"
        )


def by_plate(observations: Sequence[Observation]) -> dict[str, list[Observation]]:
    """The observations of each plate, by its name."""
    plates: dict[str, list[Observation]] = {}
    for well in observations:
        plates.setdefault(well.plate, []).append(well)
    return plates


def _misfits(campaign: Campaign, well: Condition) -> Iterator[tuple[str, str]]:
    for name, dose in well.doses.items():
        if dose and name not in campaign.factors:
            yield "factors", f"hold {name}, which is not among them"
    if well.cell_line not in (campaign.cell_lines or [None]):
        yield "cell_lines", f"hold {well.cell_line or 'unnamed'} cells, which are not among them"
    if not isinstance(well, Observation):
        return
    if campaign.noise.on_log_scale and well.value <= 0:
        yield "noise.kind", f"read zero or less, which {campaign.noise.kind} noise cannot give"
    if (well.time is None) != (campaign.time is None):
        yield "time", "have no time" if well.time is None else "have times, which need this table"
    if well.readout not in (campaign.readouts or [None]):
        yield "models", f"have the readout {well.readout or '(unnamed)'}, which no signal gives"
