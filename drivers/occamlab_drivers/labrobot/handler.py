"""Runs a dilution plan on a connected liquid handler."""

import asyncio
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pylabrobot.liquid_handling import LiquidHandler, backends
from pylabrobot.liquid_handling.backends.hamilton.STAR_chatterbox import STARChatterboxBackend
from pylabrobot.liquid_handling.strictness import Strictness, set_strictness
from pylabrobot.resources import set_tip_tracking, set_volume_tracking

from occamlab_drivers.interfaces import InstrumentError
from occamlab_drivers.labrobot.decks import build_deck, head_tips, labware_on, tips_by_volume
from occamlab_drivers.labrobot.planning import choose_tips
from occamlab_drivers.labrobot.session import Session, backend_class
from occamlab_drivers.labrobot.settings import AnyHandler, Ot2Settings, StarSettings
from occamlab_drivers.labrobot.stand_ins import IdleHandler
from occamlab_drivers.labrobot.strokes import head_options, star_liquid_class, stroke_options
from occamlab_drivers.labware import CHANNEL_PITCH_MM
from occamlab_drivers.plan_checks import (
    ROUNDING_UL,
    check_tips,
    check_volumes,
    keeps_tip,
    place,
    require_tips,
    starting_volumes,
)
from occamlab_protocols.plates import well_position
from occamlab_protocols.transfers import ASSAY, DilutionPlan, Location, Transfer

_STAR_STEP_UL = 0.1
# From this version of its software, an OT-2's trash is an area of the deck and not labware.
_OT2_TRASH_AREA_FROM = "7.1.0"
_OT2_STAND_IN_VERSION = "26.6.0"


@dataclass
class _Job:
    plate: str
    plan: DilutionPlan
    steps: list[list[int]]
    tip_ul: dict[str, float]
    next_tip: dict[str, int]
    done: int = 0


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:3]]


class Handler(Session):
    """A STAR, an OT-2 or any other of PyLabRobot's liquid handlers."""

    def __init__(self, settings: AnyHandler, *, stand_in: bool) -> None:
        super().__init__("the liquid handler")
        self._settings = settings
        self._stand_in = stand_in
        self._deck = build_deck(settings)
        self._tips = tips_by_volume(self._deck)
        self._job: _Job | None = None
        self._begun: set[tuple[str, int]] = set()
        for name in settings.liquid_classes.values() if isinstance(settings, StarSettings) else ():
            star_liquid_class(name)

    def _backend(self) -> Any:
        settings = self._settings
        if isinstance(settings, StarSettings):
            if self._stand_in:
                return STARChatterboxBackend(num_channels=settings.channels)
            return backends.STARBackend(serial_number=settings.serial_number)
        if isinstance(settings, Ot2Settings):
            if self._stand_in:
                return backends.OpentronsOT2ChatterboxBackend(
                    settings.left, settings.right, api_version=_OT2_STAND_IN_VERSION, verbose=False
                )
            return backends.OpentronsOT2Backend(settings.host, settings.port)
        named = backend_class(settings, "liquid_handling.backends")
        return IdleHandler() if self._stand_in else named(**settings.options)

    async def _open(self) -> Any:
        # Mounted tips and the liquid in them do not survive a new connection.
        if self._job is not None and self._job.done:
            self._job = None
        self._deck = build_deck(self._settings)
        self._tips = tips_by_volume(self._deck)
        backend = self._backend()
        robot = LiquidHandler(backend, deck=self._deck)
        await robot.setup()
        # PyLabRobot compares an OT-2's version as text, by which 26.6.0 comes before 7.1.0.
        if _numbers(getattr(backend, "ot_api_version", "")) >= _numbers(_OT2_TRASH_AREA_FROM):
            backend.ot_api_version = _OT2_TRASH_AREA_FROM
        if problem := self._wrong_pipettes(backend):
            await robot.stop()
            raise InstrumentError(f"{problem}; correct the lab file")
        return robot

    def _wrong_pipettes(self, backend: Any) -> str | None:
        settings = self._settings
        if isinstance(settings, StarSettings) and backend.num_channels < settings.channels:
            return f"the STAR has {backend.num_channels} channels, not {settings.channels}"
        wants_head = isinstance(settings, StarSettings) and settings.head_tips
        if wants_head and not backend.extended_conf.left_x_drive.core_96_head_installed:
            return "head_tips is given, and the STAR has no 96 head"
        if isinstance(settings, Ot2Settings):
            for mount in ("left", "right"):
                found = getattr(backend, f"{mount}_pipette")
                if found and found["name"] != getattr(settings, mount):
                    return f"the OT-2 has a {found['name']} on its {mount} mount"
        return None

    def prepare(
        self, plate: str, plan: DilutionPlan, tips_used: Mapping[str, int]
    ) -> list[list[int]]:
        """Check the whole plan against the deck, and split it into steps. Moves nothing."""
        star = isinstance(self._settings, StarSettings)
        peaks = check_volumes(plan, _STAR_STEP_UL if star else None)
        wells = self._deck.get_resource(ASSAY).num_items
        if wells != plan.layout.size:
            raise InstrumentError(
                f"the plan is for {plan.layout.size} wells, but the assay labware has {wells}; "
                "name the right labware in the lab file"
            )
        for location, peak_ul in peaks.items():
            capacity_ul = self._well(location).max_volume
            if peak_ul > capacity_ul + ROUNDING_UL:
                raise InstrumentError(
                    f"{place(location)} would hold {peak_ul:g} µL but takes {capacity_ul:g} µL; "
                    "name larger labware in the lab file"
                )
        require_tips(plan)
        tip_ul = self._choose_tips(plan)
        check_tips(plan, tips_used)
        steps: list[list[int]] = []
        for stroke in plan.strokes():
            if steps and self._in_parallel(plan, [*steps[-1], *stroke]):
                steps[-1] += stroke
            else:
                steps.append([*stroke])
        job = self._job
        if not (job and job.done and (job.plate, job.plan) == (plate, plan) and plan.uses(ASSAY)):
            next_tip = {name: tips_used.get(name, 0) for name in plan.tips()}
            self._job = _Job(plate, plan, steps, tip_ul, next_tip)
        return [list(step) for step in steps]

    def _well(self, location: Location) -> Any:
        if not self._deck.has_resource(location.labware):
            raise InstrumentError(f"the deck has no {location.labware} plate; name one for it")
        labware = self._deck.get_resource(location.labware)
        row, column = well_position(location.well)
        if row >= labware.num_items_y or column >= labware.num_items_x:
            raise InstrumentError(
                f"the {location.labware} labware has no well {location.well}; "
                "name the right labware in the lab file"
            )
        return labware.get_item(column * labware.num_items_y + row)

    def _choose_tips(self, plan: DilutionPlan) -> dict[str, float]:
        channels = tuple(pipette for pipette in plan.pipettes if pipette.channels < 96)
        if sum(p.tips for p in plan.pipettes if p.channels == 96) > len(head_tips(self._deck)):
            raise InstrumentError("the plan is for a 96 head with more racks than head_tips gives")
        chosen = choose_tips(self._settings, channels, self._tips)
        for pipette in channels:
            tip_ul = chosen[pipette.name]
            if pipette.tips > len(self._tips[tip_ul]) or pipette.max_ul > tip_ul:
                raise InstrumentError(
                    f"the plan has {pipette.tips} tips of {pipette.max_ul:g} µL for "
                    f"{pipette.name!r}, but its racks hold {len(self._tips[tip_ul])} of "
                    f"{tip_ul:g} µL; make the two agree in the lab file"
                )
        return chosen

    def _in_parallel(self, plan: DilutionPlan, step: list[int]) -> bool:
        if not isinstance(self._settings, StarSettings) or len(step) > self._settings.channels:
            return False
        transfers = [plan.transfers[index] for index in step]
        sources = [transfer.source for transfer in transfers]
        destinations = [transfer.destination for transfer in transfers]
        one_trough = len(set(sources)) == 1 and (
            self._well(sources[0]).get_absolute_size_y() >= CHANNEL_PITCH_MM * (len(step) + 1)
        )
        return (
            all(t.new_tip and t.pipette == transfers[0].pipette for t in transfers)
            and not keeps_tip(plan, step[-1])
            # Every channel draws before any dispenses, so none may wait on another's liquid.
            and (sources == destinations or set(sources).isdisjoint(destinations))
            and (one_trough or self._within_reach(sources))
            and self._within_reach(destinations)
        )

    def _within_reach(self, locations: list[Location]) -> bool:
        """Channels visit columns in turn. Within one they cannot cross or close below the pitch."""
        last_y_mm: dict[str, float] = {}
        for location in locations:
            column = location.well[1:]
            y_mm = self._well(location).location.y
            if column in last_y_mm and last_y_mm[column] - y_mm < CHANNEL_PITCH_MM - 0.01:
                return False
            last_y_mm[column] = y_mm
        return len({location.labware for location in locations}) == 1

    def transfer(self, step: Sequence[int]) -> None:
        """Run one step of the prepared plan. Never safe to repeat, even after an error."""
        job = self._job
        if self._machine is None or self._failed:
            raise InstrumentError(f"{self.label} is not connected")
        if job is None:
            raise InstrumentError("no plan is prepared, or it was cut short and cannot go on")
        if job.steps[job.done : job.done + 1] != [list(step)]:
            raise InstrumentError(f"transfers {list(step)} of {job.plate!r} are not the next step")
        # Mixtures can be made again in clean plates, but nothing reaches the cells twice.
        if not job.done and job.plan.uses(ASSAY):
            if (job.plate, job.plan.first) in self._begun:
                raise InstrumentError(f"{job.plate!r} was begun before; it is never dosed twice")
            self._begun.add((job.plate, job.plan.first))
        # Some channels may have dispensed when others fail, so only success gives the job back.
        self._job = None
        wells = ", ".join(place(job.plan.transfers[index].destination) for index in step)
        self._run(
            f"failed on {job.plate!r}; {wells} may or may not have been dosed",
            self._pipette(self._machine, job, step),
        )
        job.done += 1
        self._job = job

    def _spots(self, job: _Job, pipette: str) -> list[Any]:
        return self._tips[job.tip_ul[pipette]] if pipette in job.tip_ul else head_tips(self._deck)

    async def _load(self, robot: Any, job: _Job) -> None:
        if any(channel.has_tip for channel in robot.head.values()):
            await robot.discard_tips()
        if any(channel.has_tip for channel in robot.head96.values()):
            await robot.discard_tips96()
        for labware in labware_on(self._deck).values():
            for well in labware.get_all_items():
                well.tracker.set_volume(0)
        for location, volume_ul in starting_volumes(job.plan).items():
            self._well(location).tracker.set_volume(volume_ul)
        for name, gone in job.next_tip.items():
            for spot in self._spots(job, name)[gone:]:
                if not spot.has_tip():
                    spot.tracker.add_tip(spot.make_tip(), origin=spot, commit=True)

    async def _pipette(self, robot: Any, job: _Job, step: Sequence[int]) -> None:
        # These switches are shared by the whole process: always turned on, never off.
        set_tip_tracking(True)
        set_volume_tracking(True)
        set_strictness(Strictness.STRICT)
        if not job.done:
            await self._load(robot, job)
        transfers = [job.plan.transfers[index] for index in step]
        name = transfers[0].pipette
        if len(transfers) == 96:
            await self._stamp(robot, job, transfers)
            return
        # PyLabRobot knows a multichannel pipette as its rearmost channel. The others follow it.
        ganged = any(p.name == name and p.channels > 1 for p in job.plan.pipettes)
        led, following = (transfers[:1], transfers[1:]) if ganged else (transfers, [])
        spots = self._spots(job, name)
        tip = spots[0].make_tip()
        channels = [c for c in robot.head if robot.backend.can_pick_up_tip(c, tip)][: len(led)]
        if len(channels) < len(led):
            raise InstrumentError(f"no mounted pipette takes the tips of {name!r}")
        if transfers[0].new_tip:
            first = job.next_tip[name]
            job.next_tip[name] += len(step)
            await robot.pick_up_tips(spots[first : first + len(led)], use_channels=channels)
        volumes_ul = [transfer.volume_ul for transfer in led]
        sources = [self._well(transfer.source) for transfer in led]
        destinations = [self._well(transfer.destination) for transfer in led]
        drawing, giving = stroke_options(
            self._settings, led, sources[0].parent, destinations[0].parent, tip, ganged
        )
        # Some back ends block without yielding; a cancelled step stops at these pauses.
        await asyncio.sleep(0)
        await robot.aspirate(sources, volumes_ul, use_channels=channels, **drawing)
        await asyncio.sleep(0)
        await robot.dispense(destinations, volumes_ul, use_channels=channels, **giving)
        for transfer in following:
            for at, sign in ((transfer.source, -1), (transfer.destination, 1)):
                tracker = self._well(at).tracker
                tracker.set_volume(tracker.get_used_volume() + sign * transfer.volume_ul)
        if not keeps_tip(job.plan, step[-1]):
            await robot.discard_tips(use_channels=channels)

    async def _stamp(self, robot: Any, job: _Job, transfers: Sequence[Transfer]) -> None:
        """Make one stroke of a STAR's 96 head, which always takes a fresh rack."""
        assert isinstance(self._settings, StarSettings), "no other deck has racks for a head"
        first = transfers[0]
        spot = self._spots(job, first.pipette)[job.next_tip[first.pipette]]
        job.next_tip[first.pipette] += len(transfers)
        sources = [self._well(transfer.source) for transfer in transfers]
        destinations = [self._well(transfer.destination) for transfer in transfers]
        drawing, giving = head_options(
            self._settings, first, destinations[0].parent, spot.make_tip()
        )
        await robot.pick_up_tips96(spot.parent)
        await asyncio.sleep(0)
        await robot.aspirate96(sources, **drawing)
        await asyncio.sleep(0)
        await robot.dispense96(destinations, **giving)
        await robot.discard_tips96()
