"""When each well of a plate gets its dose. A handler takes minutes to go round a plate."""

from collections.abc import Mapping
from datetime import datetime

from occamlab_protocols.deck import Deck
from occamlab_protocols.transfers import ASSAY, DilutionPlan


def head_starts_s(plan: DilutionPlan, finished_at: Mapping[int, datetime]) -> dict[str, float]:
    """Give, by well, the seconds from its last addition of a factor to the end of all dosing.

    ``finished_at`` has the time of each transfer that was made, by its index. A well that got no
    factor is left out.
    """
    deck, end, ahead = Deck(plan), max(finished_at.values(), default=None), {}
    for index, transfer in enumerate(plan.transfers):
        adds = transfer.destination.labware == ASSAY and not transfer.only_mixes
        if end and adds and index in finished_at and deck.concentrations[transfer.source]:
            ahead[transfer.destination.well] = (end - finished_at[index]).total_seconds()
        deck.move(transfer.source, transfer.destination, transfer.volume_ul)
    return ahead
