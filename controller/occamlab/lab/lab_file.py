"""From a lab file to a Lab. Reading one touches no instrument."""

import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel

from occamlab.campaign.toml_file import parse_toml, read_text, validate
from occamlab.errors import InputError, Problem, place, suggest
from occamlab.lab.schema import (
    FOLDER,
    MANUAL,
    SIMULATED,
    DriverChoice,
    Lab,
    LabSettings,
    NoSettings,
    WatchedFolder,
)
from occamlab_drivers.registry import DriverError, Kind, driver_names, find_driver
from occamlab_protocols.readings import Reading
from occamlab_protocols.spreadsheets.errors import ExportError
from occamlab_protocols.well_values import well_signals

_BUILT_IN_DRIVERS: dict[Kind, dict[str, type[BaseModel]]] = {
    "handler": {SIMULATED: NoSettings},
    "reader": {SIMULATED: NoSettings, FOLDER: WatchedFolder},
    "incubator": {SIMULATED: NoSettings, MANUAL: NoSettings},
}
_SIMULATED_SLOTS = 20


class _LabFile(LabSettings):
    handler: dict[str, Any] | None = None
    reader: dict[str, Any] | None = None
    incubator: dict[str, Any] | None = None


def load_lab(path: str | os.PathLike[str]) -> Lab:
    """Read a lab file. Raises InputError, which lists every problem in it."""
    return parse_lab(parse_toml(read_text(path), str(path)), Path(path))


def parse_lab(document: Mapping[str, Any], path: Path) -> Lab:
    """Validate a lab file's content. Paths in it are relative to ``path``, where it is or was."""
    problems: list[Problem] = []
    settings = validate(_LabFile, document, problems)
    tables = {kind: document.get(kind, {"driver": SIMULATED}) for kind in get_args(Kind)}
    tables = {kind: dict(table) for kind, table in tables.items() if isinstance(table, dict)}
    if "incubator" not in document and tables.get("reader", {}).get("driver") != SIMULATED:
        tables["incubator"] = {"driver": MANUAL}
    slots = _slots(tables.get("incubator", {}), problems)
    choices = {kind: _choice(kind, table, path, problems) for kind, table in tables.items()}
    problems += _mixed({kind: table.get("driver") for kind, table in tables.items()})
    if settings:
        problems += _crossed(settings, choices.get("reader"))
    if problems or settings is None:
        raise InputError(str(path), problems)
    kept = {key: value for key, value in document.items() if key != "alerts"}
    return Lab(
        **dict(settings) | choices,
        slots=slots,
        path=path,
        document=json.loads(json.dumps(kept, default=str)),
    )


def _choice(
    kind: Kind, table: dict[str, Any], path: Path, problems: list[Problem]
) -> DriverChoice | None:
    built_in, name = _BUILT_IN_DRIVERS[kind], table.get("driver")
    known = [*built_in, *(() if isinstance(name, str) and name in built_in else driver_names(kind))]
    if name not in known:
        cause = "is missing" if name is None else f"there is no {kind} driver {name!r}"
        hint = suggest(str(name), known) or f"; choose from {', '.join(known)}"
        problems.append(Problem(place(kind, "driver"), cause + hint))
        return None
    assert isinstance(name, str)
    try:
        rules = built_in.get(name) or find_driver(kind, name).settings
    except DriverError as error:
        problems.append(Problem(place(kind, "driver"), str(error)))
        return None
    given = {key: value for key, value in table.items() if key != "driver"}
    if kind == "incubator" and "slots" not in rules.model_fields:
        given.pop("slots", None)
    if (settings := validate(rules, given, problems, [kind])) is None:
        return None
    paths = {key: value for key, value in settings if isinstance(value, Path)}
    beside = {key: path.absolute().parent / value.expanduser() for key, value in paths.items()}
    return DriverChoice(name, settings.model_copy(update=beside))


def _slots(table: Mapping[str, Any], problems: list[Problem]) -> int | None:
    driver = table.get("driver", MANUAL)
    slots = table.get("slots", _SIMULATED_SLOTS if driver == SIMULATED else None)
    if driver == MANUAL:
        if slots is not None:
            problems.append(Problem("incubator.slots", "a manual incubator has none; remove it"))
    elif type(slots) is int and slots > 0:
        return slots
    else:
        problems.append(Problem("incubator.slots", "give how many plates it may take, 1 or more"))
    return None


def _mixed(drivers: Mapping[str, object]) -> Iterator[Problem]:
    real = [kind for kind, name in drivers.items() if name not in (SIMULATED, MANUAL, None)]
    for kind in (kind for kind, name in drivers.items() if name == SIMULATED and real):
        yield Problem(
            place(kind, "driver"),
            f"a simulated {kind} cannot work beside a real {real[0]}; name its driver, and use "
            "--dry-run to try the lab file without hardware",
        )


def _crossed(settings: LabSettings, reader: DriverChoice | None) -> Iterator[Problem]:
    for keys, given, what in (
        (("reference", "doses"), settings.reference.doses, "dose"),
        (("prices", "per_ul"), settings.prices.per_ul, "price"),
    ):
        for name in given.keys() - settings.stocks.keys():
            hint = suggest(name, settings.stocks) or f"; add one, or remove the {what}"
            yield Problem(place(*keys, name), f"there is no stock of it{hint}")
    channels = getattr(reader and reader.settings, "channels", None)
    if isinstance(channels, dict):
        readings = [Reading(well="A1", channel=name, value=1.0) for name in channels]
        try:
            well_signals(readings, settings.assay.channel, settings.assay.reference_channel)
        except ExportError as error:
            yield Problem("assay.channel", str(error))
        try:
            settings.assay.within_range(readings)
        except ExportError as error:
            yield Problem("assay.linear_max", str(error))
