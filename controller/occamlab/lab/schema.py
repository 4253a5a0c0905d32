"""The tables of a lab file, and the lab that they make."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from occamlab.lab.people import People
from occamlab_drivers.simulated import BenchSettings
from occamlab_protocols.dilution import DilutionSettings, Stock
from occamlab_protocols.placement import PlateSettings
from occamlab_protocols.prices import Prices
from occamlab_protocols.qc import QcSettings
from occamlab_protocols.readings import Reading
from occamlab_protocols.spreadsheets.names import match_name
from occamlab_protocols.values import Value

SIMULATED = "simulated"
MANUAL = "manual"
FOLDER = "folder"

Hours = Annotated[float, Field(ge=0, le=2400)]
Seconds = Annotated[float, Field(gt=0, le=86400)]


class LabStock(Stock):
    """A stock as the lab file gives it. With no ``unit``, it is in the campaign's."""

    lot: str | None = Field(default=None, min_length=1, max_length=100)


class Reference(Value):
    """The condition on every plate. By default, the top doses on the campaign's first line.

    A stock that has a price is used at a third of its top dose.
    """

    doses: dict[str, Annotated[float, Field(ge=0)]] = Field(default_factory=dict)
    cell_line: str | None = None


class Assay(Value):
    """The assay's timing and readout.

    ``seeding`` and ``before_read`` are the lab's own words, added to those tasks. ``readouts``
    gives the reader's channel for each of a campaign's named readouts.
    """

    seeding: str = ""
    settle_hours: Hours = 0
    settle_in_incubator: bool = False
    incubation_hours: Hours = 24
    late_minutes: float = Field(default=30, ge=0, le=100_000)
    stay_in_reader_minutes: float = Field(default=30, ge=0, le=100_000)
    before_read: str = ""
    channel: str | None = None
    readouts: dict[str, str] = Field(default_factory=dict)
    reference_channel: str | None = None
    decimal: Literal[".", ","] | None = None
    linear_max: dict[str, float] = Field(default_factory=dict)

    def within_range(self, readings: Sequence[Reading]) -> list[Reading]:
        """Count each reading above its channel's ``linear_max`` as saturated at that limit.

        Raises ExportError if ``linear_max`` names a channel that the readings lack.
        """
        channels = [reading.channel for reading in readings]
        limits = {
            match_name(name, channels, "`linear_max` channel"): limit
            for name, limit in self.linear_max.items()
        }
        return [
            r.model_copy(
                update={"value": None, "marker": f">{limits[r.channel]}", "saturated": True}
            )
            if r.channel in limits and (r.saturated or (r.value or 0) > limits[r.channel])
            else r
            for r in readings
        ]


class Timeouts(Value):
    """Limits on instruments' calls. ``tries`` and ``retry_s`` apply to those safe to repeat."""

    connect_s: Seconds = 180
    transfer_s: Seconds = 300
    move_s: Seconds = 300
    read_s: Seconds = 1800
    tries: int = Field(default=3, ge=1, le=100)
    retry_s: float = Field(default=10, ge=0, le=3600)


def _address(url: str) -> str:
    from apprise import Apprise

    if not Apprise().add(url):
        raise ValueError("Apprise knows no such address; write one like mailto://user:key@host")
    return url


class Alerts(Value):
    """The addresses to which alerts are sent."""

    urls: tuple[Annotated[str, AfterValidator(_address)], ...] = ()


class SimulationSettings(BenchSettings):
    """The truth that simulated cells obey. With ``operator``, a stand-in does people's tasks."""

    truth: str | None = None
    parameters: dict[str, dict[str, float]] = Field(default_factory=dict)
    background: float | None = None
    seed: int = Field(default=0, ge=0)
    operator: bool = True


class WatchedFolder(Value):
    """The folder in which a reader saves its exports.

    ``path`` is relative to the lab file; left out, it is ``inbox`` in the campaigns' folder.
    """

    path: Path | None = None
    settle_s: float = Field(default=5, ge=0, le=3600)


class NoSettings(Value):
    """The settings of a driver that takes none."""


class LabSettings(Value):
    """Everything in a lab file but its instruments."""

    plate: PlateSettings = PlateSettings.model_validate({})
    reference: Reference = Reference()
    dilution: DilutionSettings = DilutionSettings.model_validate({})
    stocks: dict[str, LabStock] = Field(min_length=1)
    prices: Prices = Prices()
    assay: Assay = Assay()
    qc: QcSettings = QcSettings.model_validate({})
    people: People = People()
    timeouts: Timeouts = Timeouts()
    alerts: Alerts = Alerts()
    simulation: SimulationSettings = SimulationSettings.model_validate({})


@dataclass(frozen=True)
class DriverChoice:
    """An instrument's table: the driver that it names, and that driver's own settings."""

    driver: str
    settings: Any


class Lab(LabSettings):
    """A validated lab file. ``document`` is its content, less the alerts, for the record."""

    handler: DriverChoice
    incubator: DriverChoice
    reader: DriverChoice
    slots: int | None
    path: Path
    document: dict[str, Any]

    @property
    def simulated(self) -> bool:
        """Whether the bench exists only in software."""
        return self.reader.driver == SIMULATED

    @property
    def strengths(self) -> dict[str, str]:
        """Each stock's concentration as the lab file gives it, with its unit."""
        return {n: f"{s.concentration:g} {s.unit or ''}".strip() for n, s in self.stocks.items()}
