"""The text of an Opentrons protocol. Users' text enters it only as string literals."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

from occamlab_drivers.instructions import Section, finish, how_to_start, sections
from occamlab_drivers.labware import Handling, cell_offset_mm
from occamlab_drivers.opentrons_hardware import LABWARE, MODELS, RACK_TIPS
from occamlab_drivers.worklists.files import load_ul, microlitres, safe_name, strength
from occamlab_drivers.worklists.flex_head import HEADS
from occamlab_protocols.transfers import ASSAY, DilutionPlan, Location, Transfer

_COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#f0e442")
_WELL_WIDTHS_MM = {96: 6.4, 384: 3.3}
_PAIRS_A_LINE = 5

_FUNCTIONS = '''

def floor_of(pipette, well):
    """Where a tip draws and dispenses, away from the cells."""
    point = well.bottom(ASPIRATE_HEIGHT_MM)
    if well.parent.load_name in RIDGED_RESERVOIRS:
        # The centre of such a reservoir lies on a ridge between two of its grooves.
        return point.move(Point(x=4.5, y=4.5 if pipette.active_channels == 1 else 0))
    return point


def get_ready(pipette, volume_ul):
    """Pick up a tip if there is none, and put a Flex pipette in the mode for this volume."""
    if not pipette.has_tip:
        pipette.pick_up_tip()
    if requirements["robotType"] == "Flex":
        pipette.configure_for_volume(volume_ul)


def add(pipette, source, plate, volumes_ul, keep_tip=False):
    """Move liquid from one source to wells of a plate. Eight channels take the whole column."""
    for name, volume_ul in volumes_ul:
        get_ready(pipette, volume_ul)
        pipette.aspirate(volume_ul, floor_of(pipette, source))
        pipette.dispense(volume_ul, floor_of(pipette, plate[name]))
        if BLOW_OUT:
            pipette.blow_out(plate[name].top(-2))
        if not keep_tip:
            pipette.drop_tip()


def mix(pipette, plate, names, volume_ul, cycles):
    """Mix wells of a plate, each with a new tip."""
    for name in names:
        get_ready(pipette, volume_ul)
        pipette.mix(cycles, volume_ul, floor_of(pipette, plate[name]))
        if BLOW_OUT:
            pipette.blow_out(plate[name].top(-2))
        pipette.drop_tip()


def dose(pipette, source, well, volume_ul, mix_ul=0, cycles=0):
    """Add liquid to cells slowly, above them and off the well's centre, and mix it in."""
    pipette.flow_rate.aspirate = min(pipette.flow_rate.aspirate, CELL_FLOW_UL_S)
    pipette.flow_rate.dispense = min(pipette.flow_rate.dispense, CELL_FLOW_UL_S)
    beside_cells = well.bottom(CELL_HEIGHT_MM).move(Point(x=CELL_OFFSET_MM))
    get_ready(pipette, volume_ul)
    pipette.aspirate(volume_ul, floor_of(pipette, source))
    pipette.dispense(volume_ul, beside_cells)
    if cycles:
        get_ready(pipette, mix_ul)
        pipette.mix(cycles, mix_ul, beside_cells)
    pipette.drop_tip()


def check_capacity(well, volume_ul):
    """Stop before anything moves if the fullest well of a labware would overflow."""
    if volume_ul > well.max_volume:
        raise ValueError(f"{well} cannot hold {volume_ul} uL; use larger labware")


def run(protocol):'''
# With one nozzle of the 96, the robot cannot be told where to start in a rack.
_HEAD_FUNCTIONS = _FUNCTIONS.replace(
    "pick_up_tip()", "pick_up_tip(FRESH_TIPS[pipette.active_channels].pop(0))"
)


@dataclass(frozen=True)
class Mount:
    """A pipette's mount and model, and the load name and slots of its tip racks."""

    side: str
    model: str
    rack: str
    slots: Sequence[str]

    @property
    def variable(self) -> str:
        """What the protocol calls the pipette."""
        return "head" if self.model in HEADS else f"{self.side}_{MODELS[self.model].name}"


@dataclass(frozen=True)
class DeckMap:
    """The load name and slot of each piece of labware, and the mount of each pipette in use.

    ``head`` is the model of a 96-channel pipette, which then serves as all the plan's pipettes.
    """

    flex: bool
    labware: Mapping[str, tuple[str, str]]
    mounts: Mapping[str, Mount]
    head: str | None = None


def protocol_text(
    plate: str,
    plan: DilutionPlan,
    tips_used: Mapping[str, int],
    peaks_ul: Mapping[Location, float],
    deck: DeckMap,
    handling: Handling,
) -> str:
    """Write a plan as a protocol. ``peaks_ul`` is the most in each well."""
    name, assay = safe_name(plate), LABWARE.get(deck.labware[ASSAY][0])
    width_mm = assay.width_mm if assay else _WELL_WIDTHS_MM[plan.layout.size]
    names = dict.fromkeys(load_name for load_name, _ in deck.labware.values())
    ridged = [n for n in names if n in LABWARE and LABWARE[n].ridge_offset_mm]
    description = f"Doses {len(plan.layout.wells)} wells. {how_to_start(plan, name)}"
    robot, level = "Flex" if deck.flex else "OT-2", HEADS.get(deck.head or "", "2.16")
    head = [
        f'"""Doses the plate {name}. Written by Occamlab; run it once only."""',
        "",
        *["from opentrons.protocol_api import ALL, SINGLE"] * bool(deck.head),
        "from opentrons.types import Point",
        "",
        "metadata = {",
        f"    'protocolName': {name!a},",
        f"    'description': {description!a},",
        "}",
        f"requirements = {{'robotType': {robot!a}, 'apiLevel': {level!a}}}",
        "",
        "# Heights are above the floor of the well, and flow rates are upper limits.",
        f"ASPIRATE_HEIGHT_MM = {handling.aspirate_height_mm:g}",
        f"FLOW_UL_S = {handling.flow_ul_s:g}",
        f"BLOW_OUT = {handling.blow_out}",
        f"CELL_HEIGHT_MM = {handling.cell_height_mm:g}",
        f"CELL_OFFSET_MM = {cell_offset_mm(handling, width_mm):g}",
        f"CELL_FLOW_UL_S = {handling.cell_flow_ul_s:g}",
        f"RIDGED_RESERVOIRS = {ridged!a}",
        *["FRESH_TIPS = {}  # by the number of nozzles in use"] * bool(deck.head),
    ]
    pipettes = (_head if deck.head else _pipettes)(plan, deck, tips_used)
    body = [*_labware(deck, peaks_ul), "", *pipettes, "", *_liquids(plan)]
    for number, section in enumerate(sections(plan, name, tips_used), 1):
        body += ["", *_section(number, section, plan, deck)]
    farewell = f"{name} is dosed. {finish(plan)} Confirm the task in Occamlab."
    body += ["", f"protocol.comment({' '.join(farewell.split())!a})"]
    indented = (f"    {line}".rstrip() for line in body)
    return "\n".join([*head, _HEAD_FUNCTIONS if deck.head else _FUNCTIONS, *indented, ""])


def _well(at: Location) -> str:
    return f"{at.labware}[{at.well!a}]"


def _labware(deck: DeckMap, peaks_ul: Mapping[Location, float]) -> Iterator[str]:
    yield "# Labware"
    if deck.flex:
        yield "protocol.load_trash_bin('A3')"
    for role, (name, slot) in deck.labware.items():
        yield f"{role} = protocol.load_labware({name!a}, {slot!a}, {role!a})"
    for role in deck.labware:
        if locations := [at for at in peaks_ul if at.labware == role]:
            fullest = max(locations, key=lambda at: peaks_ul[at])
            yield f"check_capacity({_well(fullest)}, {microlitres(peaks_ul[fullest])})"


def _pipettes(plan: DilutionPlan, deck: DeckMap, tips_used: Mapping[str, int]) -> Iterator[str]:
    yield "# Pipettes and their tips"
    for name, mount in deck.mounts.items():
        variable = mount.variable
        yield f"racks = [protocol.load_labware({mount.rack!a}, slot) for slot in {mount.slots!a}]"
        yield (
            f"{variable} = protocol.load_instrument({mount.model!a}, {mount.side!a}, "
            "tip_racks=racks)"
        )
        rack, tip = divmod(tips_used.get(name, 0), RACK_TIPS)
        if (rack or tip) and rack < len(mount.slots):
            yield f"{variable}.starting_tip = racks[{rack}].wells()[{tip}]  # the first unused"
    yield from _flow_limits([mount.variable for mount in deck.mounts.values()])


def _head(plan: DilutionPlan, deck: DeckMap, tips_used: Mapping[str, int]) -> Iterator[str]:
    yield "# The 96-channel pipette, and its tips for one nozzle and for all"
    yield "racks = {}"
    for pipette in plan.pipettes:
        mount, count = deck.mounts[pipette.name], pipette.channels
        adapter = ", adapter='opentrons_flex_96_tiprack_adapter'" * (count > 1)
        loading = f"protocol.load_labware({mount.rack!a}, slot{adapter})"
        yield f"racks[{count}] = [{loading} for slot in {mount.slots!a}]"
        yield _fresh_tips(count, tips_used.get(pipette.name, 0))
    yield f"head = protocol.load_instrument({deck.head!a})"
    yield from _flow_limits(["head"])


def _fresh_tips(channels: int, gone: int = 0) -> str:
    tips = f"[tip for rack in racks[{channels}] for tip in rack.wells()]"
    return f"FRESH_TIPS[{channels}] = {tips}[{gone}::{channels}]"


def _flow_limits(pipettes: Sequence[str]) -> Iterator[str]:
    yield f"for pipette in [{', '.join(pipettes)}]:"
    for action in ("aspirate", "dispense", "blow_out"):
        yield f"    pipette.flow_rate.{action} = min(pipette.flow_rate.{action}, FLOW_UL_S)"


def _liquids(plan: DilutionPlan) -> Iterator[str]:
    yield "# Liquids, as the deck map shows them"
    for number, (name, same_name) in enumerate(
        groupby(plan.reagents, lambda reagent: reagent.name)
    ):
        reagents, colour = list(same_name), _COLOURS[number % len(_COLOURS)]
        about = strength(plan, reagents[0]) or ("vehicle" if reagents[0].vehicle else "medium")
        yield f"liquid = protocol.define_liquid({name!a}, {about!a}, {colour!a})"
        yield from (f"{_well(r.location)}.load_liquid(liquid, {load_ul(r)})" for r in reagents)
    about = "keep in the incubator until the robot asks" if plan.cells_from else "in their medium"
    yield f"liquid = protocol.define_liquid('cells', {about!a}, '#999999')"
    wells = [placed.well for placed in plan.layout.wells]
    yield from ("for name in [", *_wrapped([ascii(well) for well in wells], 12), "]:")
    yield f"    assay[name].load_liquid(liquid, {microlitres(plan.start_ul)})"


def _wrapped(items: Sequence[str], count: int) -> Iterator[str]:
    for start in range(0, len(items), count):
        yield f"    {', '.join(items[start : start + count])},"


def _section(number: int, section: Section, plan: DilutionPlan, deck: DeckMap) -> Iterator[str]:
    channels = {pipette.name: pipette.channels for pipette in plan.pipettes}
    if section.pause:
        yield f"protocol.pause({section.pause!a})"
        for name in section.refilled:
            if deck.head:
                yield _fresh_tips(channels[name])
                continue
            yield f"{deck.mounts[name].variable}.starting_tip = None"
            yield f"{deck.mounts[name].variable}.reset_tipracks()"
        yield ""
    title = f"{number}. {section.title}"
    yield f"# {ascii(title)[1:-1]}"
    yield f"protocol.comment({title!a})"
    if deck.head:
        # The pipette changes only between sections, when it holds no tip.
        style = "SINGLE, start='H12'" if len(section.strokes[0]) == 1 else "ALL"
        yield f"head.configure_nozzle_layout(style={style})"
    # A multichannel stroke is written as that of its first channel.
    transfers = [stroke[0] for stroke in section.strokes]
    kept = [not transfer.new_tip for transfer in transfers[1:]] + [False]
    calls = groupby(zip(transfers, kept, strict=True), lambda pair: _call_of(*pair))
    for (_, one_tip), grouped in calls:
        run, keeps = zip(*grouped, strict=True)
        pipette = deck.mounts[run[0].pipette].variable
        yield from _calls(run, pipette, one_tip)
        if one_tip and not keeps[-1]:
            yield f"{pipette}.drop_tip()"


def _call_of(transfer: Transfer, keeps_tip: bool) -> tuple[object, bool]:
    """What the transfers of one call have in common, and whether they share a tip."""
    t = transfer
    what = (t.volume_ul, t.mix_cycles) if t.only_mixes else (t.source, t.mix_ul and t.destination)
    return (t.pipette, t.destination.labware, what), keeps_tip or not t.new_tip


def _calls(run: Sequence[Transfer], pipette: str, one_tip: bool) -> Iterator[str]:
    first, last, plate = run[0], run[-1], run[0].destination.labware
    if plate == ASSAY:
        for t in run:
            mixing = f", mix_ul={microlitres(t.mix_ul)}, cycles={t.mix_cycles}" * bool(t.mix_ul)
            places = f"{_well(t.source)}, {_well(t.destination)}"
            yield f"dose({pipette}, {places}, {microlitres(t.volume_ul)}{mixing})"
        return
    if first.only_mixes:
        names = [ascii(t.destination.well) for t in run]
        ending = f", volume_ul={microlitres(first.volume_ul)}, cycles={first.mix_cycles + 1})"
        yield from _call(f"mix({pipette}, {plate}, ", names, ending, 12)
        return
    pairs = [f"({t.destination.well!a}, {microlitres(t.volume_ul)})" for t in run]
    ending = ", keep_tip=True)" if one_tip else ")"
    yield from _call(
        f"add({pipette}, {_well(first.source)}, {plate}, ", pairs, ending, _PAIRS_A_LINE
    )
    if last.mix_ul:
        mixing = f"volume_ul={microlitres(last.mix_ul)}, cycles={last.mix_cycles}"
        yield f"mix({pipette}, {plate}, [{last.destination.well!a}], {mixing})"


def _call(start: str, items: Sequence[str], ending: str, count: int) -> Iterator[str]:
    if len(items) <= 2:
        yield f"{start}[{', '.join(items)}]{ending}"
    else:
        yield from (f"{start}[", *_wrapped(items, count), f"]{ending}")
