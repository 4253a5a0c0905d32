"""The conditions that a plate may hold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from occamlab.campaign.schema import Campaign
from occamlab.errors import OccamlabError
from occamlab.numerics.batching import Floats
from occamlab_protocols.conditions import Condition

_LOG_LEVELS = 37
_LINEAR_LEVELS = 41
_MOST_CANDIDATES = 1500
# A range that starts at zero is searched this far down from its top.
_LOWEST_SHARE = 1e-3


@dataclass(frozen=True)
class Space:
    """Each factor's lowest and highest dose, and each cell line's room for conditions."""

    ranges: dict[str, tuple[float, float]]
    room: dict[str | None, int]

    def condition(self, doses: Sequence[float] | Floats, cell_line: str | None) -> Condition:
        """Doses go to three figures, which is more than a pipette keeps."""
        rounded = {
            name: min(max(float(f"{dose:.3g}"), low), high) if dose else 0.0
            for (name, (low, high)), dose in zip(self.ranges.items(), doses, strict=True)
        }
        return Condition(doses=rounded, cell_line=cell_line)

    def log_ends(self) -> Floats:
        """The logs of the lowest dose above zero and of the highest, a column for each factor."""
        return np.log([(low or high * _LOWEST_SHARE, high) for low, high in self.ranges.values()]).T

    def doses_at(self, fractions: Floats) -> Floats:
        """The doses that lie these fractions of the way up each range, on a log scale."""
        low, high = self.log_ends()
        return np.exp(low + fractions * (high - low))

    def fractions_of(self, conditions: Sequence[Condition]) -> Floats:
        """The inverse of ``doses_at``. An absent factor counts as somewhat below its range."""
        low, high = self.log_ends()
        doses = np.array([[c.doses[name] for name in self.ranges] for c in conditions])
        logs = np.log(np.maximum(doses.reshape(-1, len(low)), np.finfo(float).tiny))
        return np.maximum((logs - low) / np.maximum(high - low, 1e-9), -0.15)

    def candidates(self, rng: np.random.Generator) -> list[Condition]:
        """Each factor's titration on each line; with several factors, random mixtures as well."""
        levels = [self._levels(index) for index in range(len(self.ranges))]
        count = len(levels)
        alone = [np.zeros(count)]
        for index, series in enumerate(levels):
            alone.extend(np.outer(series if count == 1 else series[::-3], np.eye(count)[index]))
        mixtures = []
        for _ in range(max(_MOST_CANDIDATES // len(self.room) - len(alone), 200) * (count > 1)):
            # Mixtures of few factors are the likeliest to single out one interaction.
            present = rng.permutation(count) < 1 + rng.geometric(0.5)
            # The ends of a range are chosen often, since optimal designs favour them.
            picks = np.clip(rng.uniform(-0.1, 1.1, count), 0, 1)
            doses = [
                series[round(pick * (len(series) - 1))]
                for series, pick in zip(levels, picks, strict=True)
            ]
            mixtures.append(present * doses)
        distinct = np.unique(np.array(alone + mixtures), axis=0)
        return [self.condition(doses, line) for line in self.room for doses in distinct]

    def _levels(self, index: int) -> Floats:
        low, high = list(self.ranges.values())[index]
        levels = self.doses_at(np.linspace(0, 1, _LOG_LEVELS)[:, None])[:, index]
        if low == 0:
            levels = np.concatenate([levels, np.linspace(0, high, _LINEAR_LEVELS)[1:]])
        return np.unique(levels)


def build_space(
    campaign: Campaign,
    conditions: int,
    capacity: Mapping[str, int] | None,
    reachable: Mapping[str, tuple[float, float]] | None,
) -> Space:
    """The plates of so many conditions that both the campaign and the bench allow."""
    ranges = {}
    for name, factor in campaign.factors.items():
        low, high = (reachable or {}).get(name, factor.range)
        # A range that starts at zero stays so, however faint a dose the bench could make.
        low = 0 if factor.range[0] == 0 and low <= high * _LOWEST_SHARE else low
        ranges[name] = (max(low, factor.range[0]), min(high, factor.range[1]))
        if ranges[name][0] > ranges[name][1]:
            raise OccamlabError(
                f"the bench can dose {name} from {low:g} to {high:g}, which misses the campaign's "
                f"range of {factor.range[0]:g} to {factor.range[1]:g}; change the stock or range"
            )
    room: dict[str | None, int] = {None: conditions}
    if campaign.cell_lines:
        limits = capacity or dict.fromkeys(campaign.cell_lines, conditions)
        room = {line: limits[line] for line in campaign.cell_lines if limits.get(line, 0) > 0}
    if sum(room.values()) < conditions:
        raise OccamlabError(
            f"{conditions} conditions were asked for, and the plate has room for "
            f"{sum(room.values())}; lower `design.wells`, or use fewer controls or replicates"
        )
    return Space(ranges, room)
