"""What is asked of a design: the size of the plate, and the limits and prices of the lab."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from occamlab_protocols.conditions import Condition
from occamlab_protocols.prices import Costs
from occamlab_protocols.series_plates.bench import SeriesBench


@dataclass(frozen=True, kw_only=True)
class PlateRequest:
    """So many ``conditions``, each to fill ``replicates`` wells beside the ``controls``.

    ``capacity`` limits the conditions by cell line, and ``ranges`` the doses by factor. With
    ``one_line`` the whole plate, controls included, holds one cell line. With ``costs`` the design
    seeks information for its cost, and may use fewer wells. With ``series`` it is a plate of serial
    dilutions on as many wells, if that bench can make one. ``pending`` holds the wells of each
    plate that is designed but not yet read. ``cluster`` is a Dask scheduler for simulators.
    """

    conditions: int
    seed: int
    replicates: int = 1
    controls: Sequence[Condition] = ()
    capacity: Mapping[str, int] | None = None
    one_line: bool = False
    ranges: Mapping[str, tuple[float, float]] | None = None
    costs: Costs | None = None
    series: SeriesBench | None = None
    pending: Sequence[Sequence[Condition]] = ()
    cluster: str | None = None
