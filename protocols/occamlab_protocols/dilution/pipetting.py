"""Turns volumes into strokes of the bench's pipettes, with their tips and their mixing."""

import math
from collections.abc import Iterable, Sequence

from occamlab_protocols.dilution.settings import DilutionSettings, round_down
from occamlab_protocols.dilution.volumes import split_strokes
from occamlab_protocols.transfers import Location, Pipette, Transfer

Job = tuple[Location, Location, float]
"""A source, a destination and a volume in µL."""

_MOST_CYCLES, _MOST_CYCLES_ON_CELLS = 99, 5


def mixing_on_cells(
    pipette: Pipette, settings: DilutionSettings, most_ul: float
) -> tuple[float, int] | None:
    """Give the stroke and the cycles that mix a dose in, or None if the pipette cannot do it."""
    wanted_ul = settings.final_ul / 2 if settings.cell_mix_ul is None else settings.cell_mix_ul
    stroke_ul = round_down(min(wanted_ul, most_ul, pipette.max_ul), pipette.step_ul)
    if not pipette.tips or stroke_ul < pipette.min_ul:
        return None
    return stroke_ul, min(math.ceil(settings.final_ul / stroke_ul - 1e-9), _MOST_CYCLES_ON_CELLS)


class Pipetting:
    """Collects ``strokes``, each of one transfer for every channel of its pipette."""

    def __init__(self, settings: DilutionSettings) -> None:
        self._settings = settings
        self.strokes: list[list[Transfer]] = []
        self._tip_serves: Location | None = None

    def move(self, jobs: Iterable[Job], *, reuse_tips: bool = False) -> None:
        """Move volumes with single channels, each pipette in turn, and otherwise in order.

        With ``reuse_tips`` a tip goes back to its source, so the destinations must hold no factor.
        """
        strokes = [
            (pipette, source, target, part_ul)
            for source, target, volume_ul in jobs
            for pipette, part_ul in split_strokes(volume_ul, self._settings.singles)
        ]
        for pipette, source, target, part_ul in sorted(strokes, key=lambda s: -s[0].max_ul):
            self._stroke(pipette, [source], [target], part_ul, reuse_tips)

    def fill_column(self, trough: Location, wells: Sequence[Location], volume_ul: float) -> float:
        """Put up to this volume in each of eight empty wells at once, and return how much."""
        pipette = self._settings.multichannel
        assert pipette, "only a bench with a multichannel pipette works by column"
        volume_ul = round_down(volume_ul, pipette.step_ul)
        if volume_ul < pipette.min_ul:
            return 0.0
        for _, part_ul in split_strokes(volume_ul, [pipette]):
            self._stroke(pipette, [trough] * len(wells), wells, part_ul, reuse_tip=True)
        return volume_ul

    def mix(self, wells: Sequence[Location], volume_ul: float, dead_ul: float) -> None:
        """Mix wells that each hold ``volume_ul``, turning it over ``mix_turnovers`` times.

        Several wells are those of one multichannel stroke. The largest stroke that leaves the
        tip under the surface is used, whichever pipette filled the wells.
        """
        settings = self._settings
        wanted_ul = min(max(volume_ul - dead_ul, volume_ul / 2), 0.75 * volume_ul)
        several = [
            p for p in (settings.multichannel, settings.doser) if p and p.channels == len(wells)
        ]
        for pipette in (*several, *reversed(settings.singles)):
            stroke_ul = round_down(min(wanted_ul, pipette.max_ul), max(pipette.step_ul, 0.1))
            if pipette.tips and stroke_ul >= pipette.min_ul:
                cycles = math.ceil(settings.mix_turnovers * volume_ul / stroke_ul - 1e-9)
                mixing = (stroke_ul, min(cycles, _MOST_CYCLES) - 1)
                for together in [wells] if pipette.channels > 1 else [[well] for well in wells]:
                    self._stroke(pipette, together, together, stroke_ul, mixing=mixing)
                return

    def dose(self, sources: Sequence[Location], wells: Sequence[Location]) -> None:
        """Move the mixtures of a column, or of a whole head, onto the cells, and mix them in."""
        settings = self._settings
        several = settings.doser
        parts = split_strokes(settings.room_ul, [several] if several else settings.singles)
        # The largest stroke comes last, because its pipette does the mixing.
        for number, (pipette, part_ul) in enumerate(reversed(parts), 1):
            last = number == len(parts)
            mixing = mixing_on_cells(pipette, settings, settings.room_ul) if last else None
            for start in range(0, len(wells), pipette.channels):
                span = slice(start, start + pipette.channels)
                self._stroke(pipette, sources[span], wells[span], part_ul, mixing=mixing)

    def _stroke(
        self,
        pipette: Pipette,
        sources: Sequence[Location],
        targets: Sequence[Location],
        volume_ul: float,
        reuse_tip: bool = False,
        mixing: tuple[float, int] | None = None,
    ) -> None:
        kept = reuse_tip and self._tip_serves == sources[0]
        kept = kept and self.strokes[-1][0].pipette == pipette.name
        self._tip_serves = sources[0] if reuse_tip else None
        mix_ul, mix_cycles = mixing or (0.0, 0)
        self.strokes.append(
            [
                Transfer(
                    source=source,
                    destination=target,
                    volume_ul=volume_ul,
                    pipette=pipette.name,
                    new_tip=pipette.tips > 0 and not kept,
                    mix_ul=mix_ul,
                    mix_cycles=mix_cycles,
                )
                for source, target in zip(sources, targets, strict=True)
            ]
        )
