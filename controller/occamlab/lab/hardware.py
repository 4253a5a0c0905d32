"""The planner's settings for a lab: its ``[dilution]`` table, fitted to its liquid handler."""

from pydantic import ValidationError

from occamlab.errors import InputError, Problem
from occamlab.lab.schema import SIMULATED, Lab
from occamlab_drivers.interfaces import InstrumentError
from occamlab_drivers.labrobot.settings import PlacedLabware
from occamlab_drivers.labware import with_defaults, with_dosing_plate
from occamlab_drivers.registry import find_driver
from occamlab_protocols.dilution import DilutionSettings


def planner_settings(lab: Lab) -> DilutionSettings:
    """Take the pipettes, wells, capacities and dead volumes from the handler's own hardware.

    A driver that describes none gets the lab file's table as it stands. Raises InputError where
    the table and the hardware disagree.
    """
    try:
        if lab.handler.driver == SIMULATED:
            fitted = with_dosing_plate(with_defaults(lab.dilution, stock_wells=96))
        elif planning := find_driver("handler", lab.handler.driver).planning:
            given, settings = lab.dilution, lab.handler.settings
            # Whatever loads a robot in place of a person knows only the labware that is named.
            if isinstance(settings, PlacedLabware) and not (
                lab.people.load_deck or settings.dosing
            ):
                given = with_defaults(given, dosing_plate=False)
            fitted = planning(settings, given, lab.plate.size)
        else:
            return lab.dilution
        return DilutionSettings.model_validate(dict(fitted))
    except InstrumentError as error:
        problems = [Problem("handler", str(error))]
    except ValidationError as error:
        problems = [
            Problem(
                "dilution",
                f"on the handler's labware, {fault['msg'].removeprefix('Value error, ')}",
            )
            for fault in error.errors()
        ]
    raise InputError(str(lab.path), problems)
