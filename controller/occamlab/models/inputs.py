"""The named values that a condition gives a model: its doses and its cell line's constants."""

from collections.abc import Sequence

import numpy as np

from occamlab.campaign.priors import median
from occamlab.campaign.schema import Campaign
from occamlab.numerics.batching import Floats
from occamlab_protocols.conditions import Condition


def input_names(campaign: Campaign) -> tuple[str, ...]:
    """The factors, and then every cell-line constant."""
    return (*campaign.factors, *campaign.constants)


def input_values(
    campaign: Campaign, conditions: Sequence[Condition], absent: float = 0.0
) -> Floats:
    """A row for each of ``input_names``, and a column for each condition.

    A constant with a prior stands at its median, and one that a cell line lacks is ``absent``.
    """
    lines = [campaign.cell_lines.get(c.cell_line or "", {}) for c in conditions]
    doses = [[c.doses[name] for c in conditions] for name in campaign.factors]
    constants = [[median(line.get(name, absent)) for line in lines] for name in campaign.constants]
    return np.array(doses + constants, dtype=float)
