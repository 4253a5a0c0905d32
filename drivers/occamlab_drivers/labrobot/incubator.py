"""Stores and fetches plates through any of PyLabRobot's incubator back ends."""

from typing import Any

from occamlab_drivers.interfaces import InstrumentError
from occamlab_drivers.labrobot.session import Session, backend_class, look_up
from occamlab_drivers.labrobot.settings import FLAT_WELLS, IncubatorSettings
from occamlab_drivers.labrobot.stand_ins import IdleIncubator


class Incubator(Session):
    """An automatic incubator. It keeps no record of which plate is where; the caller does."""

    def __init__(self, settings: IncubatorSettings, *, stand_in: bool) -> None:
        super().__init__("the incubator")
        self._options = settings.options
        self._stand_in = stand_in
        self._named = backend_class(settings, "storage")
        self._racks = [
            look_up(rack, "storage.cytomat.racks", "storage.liconic.racks")(f"rack_{number}")
            for number, rack in enumerate(settings.racks)
        ]
        self._sites = [site for rack in self._racks for _, site in sorted(rack.sites.items())]

    async def _open(self) -> Any:
        backend = IdleIncubator() if self._stand_in else self._named(**self._options)
        await backend.setup()
        await backend.set_racks(self._racks)
        return backend

    def store(self, plate: str, slot: int) -> None:
        """Take the plate from the transfer station into a slot."""
        failure = f"failed to store {plate!r} in slot {slot}; look where the plate is"
        self._run(failure, self._move(self._site(slot), inward=True))

    def fetch(self, plate: str, slot: int) -> None:
        """Bring the plate in a slot to the transfer station."""
        failure = f"failed to fetch {plate!r} from slot {slot}; look where the plate is"
        self._run(failure, self._move(self._site(slot), inward=False))

    def _site(self, slot: int) -> Any:
        if not 0 <= slot < len(self._sites):
            raise InstrumentError(
                f"the incubator's racks have slots 0 to {len(self._sites) - 1}, not {slot}; "
                "correct the lab file"
            )
        return self._sites[slot]

    async def _move(self, site: Any, *, inward: bool) -> None:
        labware = look_up(FLAT_WELLS, "resources")("plate")
        if inward:
            await self._machine.take_in_plate(labware, site)
            return
        site.assign_child_resource(labware)
        try:
            await self._machine.fetch_plate_to_loading_tray(labware)
        finally:
            labware.unassign()
