"""Finds the driver that a lab file names, and builds its instrument or a stand-in for it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.metadata import EntryPoint, entry_points
from pkgutil import resolve_name
from typing import Any, Literal

from pydantic import BaseModel

from occamlab_drivers.interfaces import InstrumentError
from occamlab_protocols.dilution import DilutionSettings

Kind = Literal["handler", "reader", "incubator"]
ENTRY_POINT_GROUP = "occamlab.drivers"


class DriverError(InstrumentError):
    """A driver is unknown, cannot be loaded, or has no stand-in for a dry run."""


@dataclass(frozen=True)
class Driver:
    """How to build one kind of instrument from its table in the lab file.

    ``settings`` validates that table, less the key ``driver``. ``real`` and ``stand_in`` make an
    instrument from those settings, and open nothing. A stand-in never opens a port or socket, even
    when connected.

    ``planning`` takes a handler's settings, the lab's ``[dilution]`` and the plate's size, and
    gives the ``[dilution]`` that suits the hardware. ``missing`` takes the settings, and gives the
    pip requirements that the real instrument needs and that are not installed.
    """

    settings: type[BaseModel]
    real: Callable[[Any], Any]
    stand_in: Callable[[Any], Any] | None = None
    planning: Callable[[Any, DilutionSettings, int], DilutionSettings] | None = None
    missing: Callable[[Any], list[str]] | None = None

    def build(self, settings: BaseModel, *, dry_run: bool) -> Any:
        """Make the instrument or, for a dry run, its stand-in."""
        if not dry_run:
            return self.real(settings)
        if self.stand_in is None:
            raise DriverError(
                "this driver has no stand-in, so it cannot take part in a dry run; "
                'use driver = "simulated" in a copy of the lab file'
            )
        return self.stand_in(settings)


# Module and class. Settings for PyLabRobot live apart, so that reading them does not import it.
_LABROBOT: dict[tuple[str, str], tuple[str, str]] = {
    ("handler", "star"): ("handler:Handler", "StarSettings"),
    ("handler", "ot2"): ("handler:Handler", "Ot2Settings"),
    ("handler", "pylabrobot"): ("handler:Handler", "HandlerSettings"),
    ("reader", "spectramax"): ("spectramax:SpectraMax", "SpectraMaxSettings"),
    ("reader", "pylabrobot"): ("reader:Reader", "ReaderSettings"),
    ("incubator", "pylabrobot"): ("incubator:Incubator", "IncubatorSettings"),
}
_WORKLISTS = ("opentrons", "tecan", "echo", "hand")


def _call_labrobot(name: str, *arguments: Any, **options: Any) -> Any:
    return resolve_name(f"occamlab_drivers.labrobot.{name}")(*arguments, **options)


def _plugins(kind: Kind) -> dict[str, EntryPoint]:
    return {
        point.name.removeprefix(f"{kind}."): point
        for point in entry_points(group=ENTRY_POINT_GROUP)
        if point.name.startswith(f"{kind}.")
    }


def driver_names(kind: Kind) -> list[str]:
    """List the built-in drivers, and those installed under the entry point ``KIND.NAME``."""
    names = {name for of_kind, name in _LABROBOT if of_kind == kind}
    return sorted(names.union(_WORKLISTS if kind == "handler" else (), _plugins(kind)))


def find_driver(kind: Kind, name: str) -> Driver:
    """Load one driver. A built-in name cannot be taken over by another package."""
    if (kind, name) in _LABROBOT:
        adapter, settings = _LABROBOT[kind, name]
        return Driver(
            resolve_name(f"occamlab_drivers.labrobot.settings:{settings}"),
            real=partial(_call_labrobot, adapter, stand_in=False),
            stand_in=partial(_call_labrobot, adapter, stand_in=True),
            planning=partial(_call_labrobot, "planning:planning") if kind == "handler" else None,
            missing=partial(_call_labrobot, "extras:missing"),
        )
    if kind == "handler" and name in _WORKLISTS:
        module = resolve_name(f"occamlab_drivers.worklists.{name}")
        return Driver(module.Settings, module.Writer, module.Writer, module.planning)
    point = _plugins(kind).get(name)
    if point is None:
        raise DriverError(
            f"no {kind} driver is called {name!r}; choose from {', '.join(driver_names(kind))}"
        )
    try:
        driver = point.load()
    except Exception as error:
        raise DriverError(f"the {kind} driver {name!r} failed to load: {error}") from error
    if not isinstance(driver, Driver):
        raise DriverError(f"{point.value} must be an occamlab_drivers.registry.Driver")
    return driver
