"""Finds the driver that a lab file names, and builds its instrument or a stand-in for it."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import EntryPoint, entry_points
from pkgutil import resolve_name
from typing import Any, Literal

from pydantic import BaseModel

from occamlab_drivers.interfaces import InstrumentError

Kind = Literal["handler", "reader", "incubator"]
ENTRY_POINT_GROUP = "occamlab.drivers"


class DriverError(InstrumentError):
    """A driver is unknown, cannot be loaded, or has no stand-in for a dry run."""


@dataclass(frozen=True)
class Driver:
    """``settings`` validates the driver's table in the lab file, less the key ``driver``.

    ``real`` and ``stand_in`` make an instrument from those settings, and open nothing.
    A stand-in never opens a port or socket, even when connected.
    """

    settings: type[BaseModel]
    real: Callable[[Any], Any]
    stand_in: Callable[[Any], Any] | None = None

    def build(self, settings: BaseModel, *, dry_run: bool) -> Any:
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


def _plugins(kind: Kind) -> dict[str, EntryPoint]:
    return {
        point.name.removeprefix(f"{kind}."): point
        for point in entry_points(group=ENTRY_POINT_GROUP)
        if point.name.startswith(f"{kind}.")
    }


def driver_names(kind: Kind) -> list[str]:
    """Built-in drivers, and those installed under the entry point ``KIND.NAME``."""
    names = {name for of_kind, name in _LABROBOT if of_kind == kind}
    return sorted(names.union(_WORKLISTS if kind == "handler" else (), _plugins(kind)))


def find_driver(kind: Kind, name: str) -> Driver:
    """Load one driver. A built-in name cannot be taken over by another package."""
    if (kind, name) in _LABROBOT:
        adapter, settings = _LABROBOT[kind, name]
        path = f"occamlab_drivers.labrobot.{adapter}"
        return Driver(
            resolve_name(f"occamlab_drivers.labrobot.settings:{settings}"),
            real=lambda given: resolve_name(path)(given, stand_in=False),
            stand_in=lambda given: resolve_name(path)(given, stand_in=True),
        )
    if kind == "handler" and name in _WORKLISTS:
        module = resolve_name(f"occamlab_drivers.worklists.{name}")
        return Driver(module.Settings, real=module.Writer, stand_in=module.Writer)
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
