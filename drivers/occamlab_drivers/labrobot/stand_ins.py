"""Back ends that do nothing, for dry runs. PyLabRobot's general ones print every call."""

from typing import Any

from pylabrobot.liquid_handling.backends import LiquidHandlerChatterboxBackend


async def _nothing(self: Any, *arguments: Any, **options: Any) -> None:
    pass


class IdleHandler(LiquidHandlerChatterboxBackend):  # type: ignore[misc]
    """A liquid handler that accepts every call."""

    setup = stop = _nothing

    async def _pipette(self, ops: Any, use_channels: list[int], **options: Any) -> None:
        pass

    pick_up_tips = drop_tips = aspirate = dispense = _pipette


class IdleReader:
    """A plate reader that reads zero in every well."""

    setup = stop = open = close = _nothing

    async def _read(self, plate: Any, **options: Any) -> list[dict[str, Any]]:
        return [{"data": [[0.0] * plate.num_items_x] * plate.num_items_y}]

    read_absorbance = read_fluorescence = read_luminescence = _read


class IdleIncubator:
    """An incubator that accepts every call."""

    setup = stop = set_racks = take_in_plate = fetch_plate_to_loading_tray = _nothing
