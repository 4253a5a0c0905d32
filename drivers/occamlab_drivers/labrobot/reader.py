"""Reads plates through any of PyLabRobot's plate reader back ends."""

import ast
import inspect
import logging
import math
import textwrap
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pylabrobot.plate_reading import (
    BioTekPlateReaderBackend,
    ExperimentalSparkBackend,
    ExperimentalTecanInfinite200ProBackend,
    MolecularDevicesBackend,
)

from occamlab_drivers.interfaces import InstrumentError
from occamlab_drivers.labrobot.session import Session, backend_class, look_up
from occamlab_drivers.labrobot.settings import FLAT_WELLS, ChannelSettings, ReaderSettings
from occamlab_drivers.labrobot.stand_ins import IdleReader
from occamlab_protocols.layout import Layout
from occamlab_protocols.plates import well_position
from occamlab_protocols.readings import Reading
from occamlab_protocols.spreadsheets.cells import is_saturated

_PLATES = {96: FLAT_WELLS, 384: "biorad_384_wellplate_50uL_Vb"}
_log = logging.getLogger(__name__)


class ChannelReader(Session):
    """Closes the tray, reads the whole plate in each channel, and opens the tray."""

    def __init__(
        self, label: str, channels: Mapping[str, ChannelSettings], labware: str | None
    ) -> None:
        super().__init__(label)
        self._channels = channels
        self._labware = labware

    async def _measure(self, labware: Any, channel: ChannelSettings) -> Any:
        """The back end's result: one table of rows, under ``data``, in a list."""
        raise NotImplementedError

    def read(self, plate: str, layout: Layout) -> tuple[Reading, ...]:
        """Read every well of the layout in every channel, or fail."""
        labware = look_up(self._labware or _PLATES[layout.size], "resources")("plate")
        if labware.num_items != layout.size:
            raise InstrumentError(
                f"{plate!r} has {layout.size} wells, but the reader's labware has "
                f"{labware.num_items}; correct the lab file"
            )
        return self._run(f"could not read {plate!r}", self._read(labware, layout))

    async def _read(self, labware: Any, layout: Layout) -> tuple[Reading, ...]:
        # Some readers have no motorised tray.
        with suppress(NotImplementedError):
            await self._machine.close(labware)
        readings = []
        for name, channel in self._channels.items():
            (table,) = await self._measure(labware, channel)
            rows = table["data"]
            # A cropped table does not say which wells are gone, so none of it can be placed.
            if [len(row) for row in rows] != [labware.num_items_x] * labware.num_items_y:
                raise ValueError(f"the table for {name!r} is incomplete")
            for placed in layout.wells:
                row, column = well_position(placed.well)
                readings.append(_reading(placed.well, name, rows[row][column]))
        try:
            with suppress(NotImplementedError):
                await self._machine.open()
        except Exception as error:
            # The readings are whole, and a luminescent signal may not last until another try.
            _log.warning("%s read the plate but did not open its tray: %r", self.label, error)
            self._failed = True
        return tuple(readings)


def _reading(well: str, channel: str, cell: float | str | None) -> Reading:
    if cell is None:
        raise ValueError(f"well {well} was not read in {channel!r}")
    try:
        value = float(cell)
    except ValueError:
        value = math.nan
    if math.isfinite(value):
        return Reading(well=well, channel=channel, value=value)
    saturated = value == math.inf or is_saturated(str(cell))
    marker = "OVER" if value == math.inf else str(cell)
    return Reading(well=well, channel=channel, value=None, marker=marker, saturated=saturated)


def _is_a_stub(method: Any) -> bool:
    """Whether a back end's method does nothing but raise NotImplementedError."""
    (function,) = ast.parse(textwrap.dedent(inspect.getsource(method))).body
    assert isinstance(function, ast.FunctionDef | ast.AsyncFunctionDef)
    last = function.body[-1]
    return isinstance(last, ast.Raise) and "NotImplementedError" in ast.unparse(last)


class Reader(ChannelReader):
    """Any of PyLabRobot's plate readers but those of Molecular Devices."""

    def __init__(self, settings: ReaderSettings, *, stand_in: bool) -> None:
        super().__init__("the plate reader", settings.channels, settings.labware)
        self._settings = settings
        self._stand_in = stand_in
        self._named = backend_class(settings, "plate_reading")
        if issubclass(self._named, MolecularDevicesBackend):
            raise InstrumentError(
                f'{settings.backend} loses negative readings; use driver = "spectramax"'
            )
        for name, channel in settings.channels.items():
            method = getattr(self._named, f"read_{channel.mode}")
            if _is_a_stub(method):
                raise InstrumentError(
                    f"channel {name!r}: PyLabRobot's {settings.backend} cannot read "
                    f'{channel.mode}; read it in the maker\'s software, with driver = "folder"'
                )
            has_gain = "gain" in inspect.signature(method).parameters
            if has_gain and not isinstance(channel.gain, int):
                raise InstrumentError(f"channel {name!r} needs a fixed gain, as a whole number")
            if not has_gain and channel.gain is not None:
                raise InstrumentError(
                    f"{settings.backend} cannot set the gain of channel {name!r}; remove the key, "
                    "and check that the reader does not choose its gain plate by plate"
                )

    async def _open(self) -> Any:
        backend = IdleReader() if self._stand_in else self._named(**self._settings.options)
        await backend.setup()
        return backend

    async def _measure(self, labware: Any, channel: ChannelSettings) -> Any:
        options = {
            "wavelength": channel.wavelength_nm,
            "excitation_wavelength": channel.excitation_nm,
            "emission_wavelength": channel.emission_nm,
            "gain": channel.gain,
            "focal_height": None if channel.wavelength_nm else self._focal_height(),
        }
        tables = await getattr(self._machine, f"read_{channel.mode}")(
            plate=labware,
            wells=labware.get_all_items(),
            **{key: value for key, value in options.items() if value is not None},
        )
        if not issubclass(self._named, BioTekPlateReaderBackend):
            return tables
        # A BioTek sends stars for a well above its range, which PyLabRobot turns into NaN.
        return [
            {
                "data": [
                    [math.inf if v and math.isnan(v) else v for v in row] for row in table["data"]
                ]
            }
            for table in tables
        ]

    def _focal_height(self) -> float:
        """In the back end's unit. Tecan's readers measure it from a lower point than the others."""
        spark = issubclass(self._named, ExperimentalSparkBackend)
        tecan = spark or issubclass(self._named, ExperimentalTecanInfinite200ProBackend)
        height_mm = self._settings.focal_height_mm
        if height_mm is None:
            height_mm = 20.0 if tecan else 7.5
        return round(height_mm * 1000) if spark else height_mm
