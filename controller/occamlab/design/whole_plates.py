"""The expected information of plates whose layout is not shuffled.

The wells of such a plate share errors: those of their row, column and place on the plate, and those
of the dilutions that they come from. Let Z, (wells, conditions), say which condition each well
holds, and let the columns of U be these errors, in units of a well's own noise. The readings then
tell as much about the conditions' true values m as does ``W m`` plus standard normal noise, where

    W² = Zᵀ (I + U Uᵀ)⁻¹ Z

is the precision of their generalised least squares estimates. So a whole plate can be scored as if
it were one well with many readings. A contrast that position could imitate counts for little.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from occamlab.campaign.effects import RandomEffect, Shape
from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Measurement
from occamlab.design.expected_information import ExpectedInformation
from occamlab.design.forecast import Forecast
from occamlab.design.scenarios import follows_layout
from occamlab.design.search import Allocation, after_pending
from occamlab.likelihood.terms import build_terms
from occamlab.numerics.batching import Floats, Indices, map_blocks
from occamlab_protocols.plates import FORMATS
from occamlab_protocols.transfers import OWN_STEP

_SCENARIOS = 768
_PLATES_AT_ONCE = 16


@dataclass(frozen=True)
class WholePlate:
    """Each well's condition, as its index among the candidates, and its ``routes`` by factor."""

    conditions: Mapping[str, int]
    routes: Mapping[str, Mapping[str, Sequence[str]]]


class PlateScorer:
    """Scores plates of one ``size``, from forecasts that were made ``placed``.

    ``pending`` holds the plates that are designed but not yet read.
    """

    def __init__(
        self,
        campaign: Campaign,
        forecasts: Sequence[Forecast],
        size: int,
        pending: Sequence[Sequence[Allocation]] = (),
    ) -> None:
        self._forecasts, self._reads = forecasts, forecasts[0].means.shape[2]
        self._errors: dict[RandomEffect, Floats] = {}
        for forecast in forecasts:
            for effect, loadings in forecast.layout_errors.items():
                self._errors[effect] = self._errors.get(effect, 0) + forecast.probability * loadings
        self._wells = {well: index for index, well in enumerate(FORMATS[size].wells())}
        nothing = dict.fromkeys(campaign.factors, 0.0)
        wells = [Measurement(doses=nothing, plate="next", well=well) for well in self._wells]
        self._designs = {
            term.effect: term.design.toarray()
            for model in campaign.models
            for term in build_terms(campaign, model, wells)
            if follows_layout(term.effect)
        }
        self._pending = [
            (np.array(unread)[:, 0], np.diag(np.sqrt(np.array(unread)[:, 1]).repeat(self._reads)))
            for unread in pending
            if unread
        ]

    def merits(self, plates: Sequence[WholePlate], utility: str, seed: int) -> Floats:
        """Give what each plate adds to the search's merit. All meet the same truths and noise."""
        weights = [self._weights(plate) for plate in plates]
        width = max(len(root) for _, root in (*weights, *self._pending))

        def block(numbers: Floats) -> Floats:
            batch = [weights[int(number)] for number in numbers[0]]
            information = self._information(
                batch, width, _SCENARIOS, 0, np.random.default_rng(seed)
            )
            merits = [information.merit(np.array([i]), 1, utility)[0] for i in range(len(batch))]
            return np.array(merits) - information.merit_so_far(utility)

        numbers = np.arange(len(plates), dtype=float)[None]
        return np.concatenate(map_blocks(block, numbers, _PLATES_AT_ONCE))

    def gains(
        self, plate: WholePlate, scenarios: int, rng: np.random.Generator
    ) -> dict[str, tuple[float, float]]:
        """Give a plate's expected information by utility, on truths that ``merits`` never sees."""
        weights = self._weights(plate)
        width = max(len(root) for _, root in (weights, *self._pending))
        information = self._information([weights], width, scenarios, 1, rng)
        information.add(0, 1)
        return information.gains()

    def _weights(self, plate: WholePlate) -> tuple[Indices, Floats]:
        """The plate's distinct conditions, and W for all their readings."""
        held = np.array(list(plate.conditions.values()))
        distinct, places = np.unique(held, return_inverse=True)
        membership = np.kron(np.eye(len(distinct))[places], np.eye(self._reads))
        columns = [np.zeros((len(membership), 0))]
        for effect, loadings in self._errors.items():
            if effect.shape == Shape.ROUTE:
                routes = [plate.routes[well].get(effect.on, ()) for well in plate.conditions]
                steps = sorted({step for route in routes for step in route} - {OWN_STEP})
                design = np.array([[step in route for step in steps] for route in routes], float)
            else:
                design = self._designs[effect][[self._wells[well] for well in plate.conditions]]
            errors = np.einsum("wl,wqk->wqlk", design, loadings[held])
            columns.append(errors.reshape(len(membership), -1))
        shared = np.hstack(columns)
        link = shared.T @ membership
        inner = np.eye(len(link)) + shared.T @ shared
        values, axes = np.linalg.eigh(
            membership.T @ membership - link.T @ np.linalg.solve(inner, link)
        )
        return distinct, axes * np.sqrt(np.maximum(values, 0)) @ axes.T

    def _information(
        self,
        plates: Sequence[tuple[Indices, Floats]],
        width: int,
        scenarios: int,
        part: int,
        rng: np.random.Generator,
    ) -> ExpectedInformation:
        """The state after the pending plates, with each of ``plates`` as a candidate."""
        everything = [
            (conditions, np.pad(root, ((0, width - len(root)), (0, 0))))
            for conditions, root in (*plates, *self._pending)
        ]

        def weighted(values: Floats, power: int = 1) -> Floats:
            """From (N, C, Q, ...) to (N, plates, width, ...)."""
            tail = values.shape[3:]
            parts = [
                root**power @ values[:, wells].reshape(len(values), root.shape[1], -1)
                for wells, root in everything
            ]
            return np.stack(parts, axis=1).reshape(len(values), len(parts), width, *tail)

        forecasts = [
            replace(
                forecast,
                means=weighted(forecast.means),
                loadings=weighted(forecast.loadings),
                plate_loadings=weighted(forecast.plate_loadings),
                leftover=weighted(forecast.leftover, 2),
                truths=weighted(forecast.truths[:scenarios]),
                truth_cells=forecast.truth_cells[:scenarios],
            )
            for forecast in self._forecasts
        ]
        pending = [[(index, 1)] for index in range(len(plates), len(everything))]
        return after_pending(forecasts, pending, scenarios, part, rng)
