"""Random effects that would take too much memory are refused before it is spent."""

import numpy as np
import pytest

from occamlab.data.observations import Measurement
from occamlab.errors import OccamlabError
from occamlab.likelihood.predictor import Readout
from tests.campaigns import LINES, campaign


def effects_of(plates, **columns):
    listed = (f'{{ on = "noise.baseline", by = ["{name}"], sd = 0.5 }}' for name in columns)
    rules = campaign(f"variation.effects = [{', '.join(listed)}]\n{LINES}")
    wells = [
        Measurement(
            doses={"x": 1.0},
            plate=str(plate),
            groups={name: str(levels[row]) for name, levels in columns.items()},
        )
        for row, plate in enumerate(plates)
    ]
    return Readout(rules, "sloped", wells).effects


ROWS = np.arange(12_000)


@pytest.mark.parametrize(
    ("plates", "donors", "count"),
    [(0 * ROWS, ROWS, "12,000"), (ROWS // 400, ROWS % 6000, "6,000")],
    ids=["on one plate", "shared between plates"],
)
def test_a_column_with_too_many_groups_is_refused(plates, donors, count):
    with pytest.raises(OccamlabError, match=f"{count} groups .* limit is 5,000; .* of donor"):
        effects_of(plates, donor=donors)


def test_as_many_groups_are_taken_if_each_keeps_to_one_plate():
    assert effects_of(ROWS // 400, donor=ROWS).count == 12_000


def test_crossed_groups_that_fill_the_factor_are_refused():
    donors, batches, sites = np.random.default_rng(0).integers(1000, size=(3, len(ROWS)))
    with pytest.raises(OccamlabError, match="tie more than 1,500 unknowns"):
        effects_of(0 * ROWS, donor=donors, batch=batches, site=sites)
