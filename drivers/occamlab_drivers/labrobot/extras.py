"""Which of PyLabRobot's optional installs an instrument needs."""

from importlib.util import find_spec

from occamlab_drivers.labrobot.session import look_up
from occamlab_drivers.labrobot.settings import (
    HandlerSettings,
    IncubatorSettings,
    Ot2Settings,
    ReaderSettings,
    StarSettings,
)

_MODULES = {
    "usb": ("usb", "libusb_package"),
    "ftdi": ("pylibftdi", "usb"),
    "hid": ("hid",),
    "opentrons": ("ot_api",),
}
# By the start of the name of the module that defines a back end or one of its bases.
_EXTRAS = {
    "pylabrobot.liquid_handling.backends.hamilton.base": "usb",
    "pylabrobot.liquid_handling.backends.tecan": "usb",
    "pylabrobot.liquid_handling.backends.opentrons_backend": "opentrons",
    "pylabrobot.plate_reading.tecan": "usb",
    "pylabrobot.plate_reading.agilent": "ftdi",
    "pylabrobot.plate_reading.bmg_labtech": "ftdi",
    "pylabrobot.plate_reading.byonoy": "hid",
}
_PACKAGES = {
    HandlerSettings: "liquid_handling.backends",
    ReaderSettings: "plate_reading",
    IncubatorSettings: "storage",
}


def missing(settings: object) -> list[str]:
    """List the pip requirements that the instrument's back end needs and that are not installed."""
    extras = {"usb"} if isinstance(settings, StarSettings) else set()
    if isinstance(settings, Ot2Settings):
        extras = {"opentrons"}
    elif isinstance(settings, HandlerSettings | ReaderSettings | IncubatorSettings):
        bases = look_up(settings.backend, _PACKAGES[type(settings)]).__mro__
        extras = {
            e for start, e in _EXTRAS.items() for b in bases if b.__module__.startswith(start)
        }
    absent = sorted(extra for extra in extras if not all(map(find_spec, _MODULES[extra])))
    return [f"pylabrobot[{extra}]==0.2.2" for extra in absent]
