"""A SpectraMax on a serial port: PyLabRobot's commands, with our own link and table parser."""

import asyncio
import re
import time
from typing import Any

import serial
from pylabrobot import plate_reading

from occamlab_drivers.labrobot.reader import ChannelReader
from occamlab_drivers.labrobot.settings import ChannelSettings, SpectraMaxSettings
from occamlab_drivers.labrobot.spectramax_emulator import EmulatedPort, SpectraMaxEmulator
from occamlab_protocols.layout import Layout
from occamlab_protocols.readings import Reading

_POLL_S = 0.02
_QUIET_S = 0.25
_STATUS = re.compile(rb">\s*[A-Z]+\s+[A-Z]+[^>]*>\s*\Z")
_FAILURE = re.compile(rb"FAIL\s*([^>]*)>")
_COLUMN = re.compile(r"^\s*(\d+):(.*)$", re.MULTILINE)


class _Link:
    """Takes the place of PyLabRobot's serial port, which is shared and keeps stale replies."""

    def __init__(self, port: Any, timeout_s: float) -> None:
        self._port = port
        self._timeout_s = timeout_s
        self._command = ""
        self._reply = b""
        self._deadline = 0.0

    async def stop(self) -> None:
        self._port.close()

    async def write(self, command: bytes) -> None:
        self._command = command.decode("ascii").strip()
        self._reply = b""
        self._deadline = time.monotonic() + self._timeout_s
        self._port.write(command)

    async def readline(self) -> bytes:
        if time.monotonic() > self._deadline:
            raise TimeoutError(f"no whole reply to {self._command} in {self._timeout_s:g} s")
        chunk = self._port.read(self._port.in_waiting or 1)
        self._reply += chunk
        # A failure has one field even where success has two, so it must not be waited out.
        if failure := _FAILURE.search(self._reply):
            code = failure[1].decode("ascii", "replace").strip()
            raise OSError(f"{self._command} failed with code {code!r}; see the reader's manual")
        return chunk

    async def synchronise(self, quiet_s: float) -> None:
        """Discard replies that are still owed. They come in order, so ours is the last."""
        await self.write(b"!STATUS\r")
        heard = time.monotonic()
        while not _STATUS.search(self._reply) or time.monotonic() - heard < quiet_s:
            if chunk := self._port.read(self._port.in_waiting or 1):
                self._reply += chunk
                heard = time.monotonic()
            if time.monotonic() > self._deadline + quiet_s:
                raise TimeoutError(f"no reply to !STATUS in {self._timeout_s:g} s")
            await asyncio.sleep(0)


def _parse_table(text: str, settings: Any) -> list[dict[str, Any]]:
    """One line a plate column. Cells stay text, so signs, exponents and markers survive."""
    lines = _COLUMN.findall(text)
    columns = [cells.split() for _, cells in lines]
    numbers = [int(number) for number, _ in lines]
    plate = settings.plate
    if numbers != list(range(1, plate.num_items_x + 1)) or any(
        len(column) != plate.num_items_y for column in columns
    ):
        raise ValueError(
            f"the table is incomplete: {sum(map(len, columns))} values in {len(columns)} columns "
            f"for {plate.num_items} wells; check the cable"
        )
    return [{"data": list(zip(*columns, strict=True))}]


class SpectraMax(ChannelReader):
    """A SpectraMax M5 or Gemini EM."""

    def __init__(self, settings: SpectraMaxSettings, *, stand_in: bool) -> None:
        super().__init__(f"the SpectraMax on {settings.port}", settings.channels, settings.labware)
        self._settings = settings
        self._stand_in = stand_in

    async def _open(self) -> Any:
        settings = self._settings
        backend: Any = (
            plate_reading.MolecularDevicesSpectraMaxM5Backend
            if settings.model == "m5"
            else plate_reading.MolecularDevicesSpectraMaxGeminiEMBackend
        )(settings.port)
        port = (
            EmulatedPort(SpectraMaxEmulator(settings.model))
            if self._stand_in
            else serial.Serial(
                settings.port,
                9600,
                timeout=_POLL_S,
                write_timeout=settings.reply_timeout_s,
                exclusive=True,
            )
        )
        backend.io = _Link(port, settings.reply_timeout_s)
        backend._parse_data = _parse_table
        try:
            await backend.io.synchronise(0 if self._stand_in else _QUIET_S)
            await backend.send_command("!")
            # A read begun before a crash may still be running.
            await backend._wait_for_idle()
        except BaseException:
            port.close()
            raise
        return backend

    def read(self, plate: str, layout: Layout) -> tuple[Reading, ...]:
        """Read the plate, on a fresh connection if the last call failed."""
        # After a failure a late reply would pass for the answer to the next command.
        if self._failed:
            self.connect()
        return super().read(plate, layout)

    async def _measure(self, labware: Any, channel: ChannelSettings) -> Any:
        backend = self._machine
        if channel.mode == "absorbance":
            return await backend.read_absorbance(labware, wavelengths=[channel.wavelength_nm])
        gain: Any = channel.gain
        options = {"pmt_gain": plate_reading.PmtGain[gain.upper()] if type(gain) is str else gain}
        if self._settings.model == "gemini_em":
            if channel.mode == "fluorescence":
                options["excitation_wavelength"] = channel.excitation_nm
                options["emission_wavelength"] = channel.emission_nm
        else:
            # An emission wavelength of zero collects all light.
            options["emission_wavelengths"] = [channel.emission_nm or 0]
            if channel.mode == "fluorescence":
                options["excitation_wavelengths"] = [channel.excitation_nm]
                options["cutoff_filters"] = []
        return await getattr(backend, f"read_{channel.mode}")(labware, **options)
