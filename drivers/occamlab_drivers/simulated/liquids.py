"""What really lands in each well, when transfers are made with a real bench's errors."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from occamlab_drivers.simulated.draws import keyed_random
from occamlab_drivers.simulated.settings import BenchSettings
from occamlab_protocols.deck import Deck
from occamlab_protocols.transfers import (
    ASSAY,
    DILUTIONS,
    DilutionPlan,
    Location,
    Pipette,
    Reagent,
    Transfer,
)

# No factor can have this name.
VEHICLE = "(vehicle)"

# Volumes in µL, systematic errors and CVs, from Opentrons' figures for the OT-2 P20 and P300.
_SMALL_PIPETTE = ((1, 10, 20), (0.15, 0.02, 0.015), (0.05, 0.01, 0.008))
_LARGE_PIPETTE = ((20, 150, 300), (0.04, 0.01, 0.006), (0.025, 0.004, 0.003))
_LARGE_FROM_UL = 20


def _solutes(reagent: Reagent) -> dict[str, float]:
    return reagent.concentrations | ({VEHICLE: 1.0} if reagent.vehicle else {})


class TransferReplay:
    """Replays the transfers made for one plate. ``runs`` are as ``Record.runs`` gives them.

    ``dosed_by`` gives, by assay well, the place among them of the last that brought it a factor.
    """

    def __init__(
        self,
        plate: str,
        runs: Sequence[tuple[DilutionPlan, Sequence[int]]],
        settings: BenchSettings,
        seed: int,
    ) -> None:
        self._plate, self._settings, self._seed = plate, settings, seed
        self._deck: Deck | None = None
        self._unmixed: dict[Location, float] = defaultdict(float)
        self._residues: dict[tuple[str, int], dict[str, float]] = {}
        self.dosed_by: dict[str, int] = {}
        self._has_factor: set[Location] = set()
        repeats: Counter[int] = Counter()
        moves = 0
        for plan, done in runs:
            pipettes = {pipette.name: pipette for pipette in plan.pipettes}
            channels = [channel for stroke in plan.strokes() for channel in range(len(stroke))]
            for index in done:
                number, transfer = plan.first + index, plan.transfers[index]
                if self._deck is None or number == 0:
                    self._load(plan)
                if transfer.source in self._has_factor and not transfer.only_mixes:
                    self._has_factor.add(transfer.destination)
                    if transfer.destination.labware == ASSAY:
                        self.dosed_by[transfer.destination.well] = moves
                repeats[number], moves = repeats[number] + 1, moves + 1
                self._move(
                    transfer, pipettes[transfer.pipette], channels[index], number, repeats[number]
                )

    def held(self, well: str) -> dict[str, float]:
        """Give the concentrations in an assay well, with its share of vehicle under VEHICLE."""
        return self._deck.concentrations[Location(labware=ASSAY, well=well)] if self._deck else {}

    def _load(self, plan: DilutionPlan) -> None:
        """A plan that starts afresh has clean labware, but the cells keep what they have had."""
        earlier, self._deck = self._deck, Deck(plan, _solutes)
        self._unmixed.clear()
        self._has_factor = {r.location for r in plan.reagents if r.concentrations}
        if earlier:
            for well in (well for well in earlier.volume_ul if well.labware == ASSAY):
                self._deck.volume_ul[well] = earlier.volume_ul[well]
                self._deck.concentrations[well] = earlier.concentrations[well]

    def _move(self, transfer: Transfer, pipette: Pipette, channel: int, *key: int) -> None:
        deck, settings = self._deck, self._settings
        assert deck is not None
        source, target = transfer.source, transfer.destination
        rng = keyed_random(self._seed, self._plate, "transfer", *key)
        volume_ul = min(self._landed_ul(transfer, pipette, rng.gauss()), deck.volume_ul[source])
        if volume_ul <= 0:
            return
        # A draw from a well that is not fully mixed is stronger or weaker than the well.
        spread = 0.0 if transfer.only_mixes else settings.mixing_error * self._unmixed[source]
        richness = math.exp(rng.gauss(-(spread**2) / 2, spread))
        if target.labware == DILUTIONS and not transfer.only_mixes:
            richness *= 1 + settings.dilution_bias
        drawn = {name: value * richness for name, value in deck.concentrations[source].items()}
        residue, share = self._residues.get((pipette.name, channel), {}), settings.carry_over
        self._residues[pipette.name, channel] = drawn
        if share:
            drawn = {
                name: (1 - share) * drawn.get(name, 0) + share * residue.get(name, 0)
                for name in drawn | residue
            }
        deck.volume_ul[source] -= volume_ul
        deck.add(target, volume_ul, drawn)
        # After a dispenser without tips, a person mixes the plate.
        if pipette.tips and not transfer.only_mixes:
            self._unmixed[target] = 1.0
        cycles = transfer.mix_cycles + transfer.only_mixes
        self._unmixed[target] *= max(1 - transfer.mix_ul / deck.volume_ul[target], 0) ** cycles

    def _landed_ul(self, transfer: Transfer, pipette: Pipette, scatter: float) -> float:
        volumes_ul, biases, cvs = (
            _LARGE_PIPETTE if pipette.min_ul >= _LARGE_FROM_UL else _SMALL_PIPETTE
        )
        # A dispenser that goes below 1 µL is taken to match a P20, minimum for minimum.
        at = math.log(transfer.volume_ul / min(pipette.min_ul, 1.0))
        bias, cv = (float(np.interp(at, np.log(volumes_ul), errors)) for errors in (biases, cvs))
        # The maker's figure bounds the bias, whose sign and size hold for a plate.
        lean = keyed_random(self._seed, self._plate, "pipette", pipette.name).uniform(-1, 1)
        error = self._settings.pipetting_error * (lean * bias + scatter * cv)
        return transfer.volume_ul * (1 + error + self._settings.pipette_bias.get(pipette.name, 0))
