"""A small formula, evaluated by NumPy. Loading JAX would take longer than most analyses of one."""

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np

from occamlab.campaign.model_specs import EquilibriumSpec
from occamlab.campaign.schema import Campaign
from occamlab.models.equilibrium.rows import Rows, row_names
from occamlab.models.protocol import (
    NO_OVERRIDES,
    Evaluate,
    ExplicitModel,
    Overrides,
    Points,
    Signals,
)
from occamlab.numerics.batching import Floats, tile_for

# So many values are worked out at a time, so that the arrays stay in a core's cache.
_CACHED = 16_384


class FormulaModel(ExplicitModel):
    """A model with no reactions. Its derivatives, when they are asked for, come from JAX."""

    def __init__(self, campaign: Campaign, name: str) -> None:
        spec = campaign.models[name]
        assert isinstance(spec, EquilibriumSpec)
        self._campaign, self._name, self._spec = campaign, name, spec
        self._inputs = row_names(campaign, spec)
        self.block_size = tile_for(len(spec.priors), campaign.variation is not None)[0]

    def bind(self, points: Points) -> Evaluate:
        """Prepare to evaluate at ``points``."""
        rows = Rows.of(self._campaign, self._spec, points)
        compiled = cache(lambda: self._compiled.bind(points))

        def evaluate(
            parameters: Floats, overrides: Overrides = NO_OVERRIDES, slopes: Sequence[str] = ()
        ) -> Signals:
            if slopes:
                return compiled()(parameters, overrides, slopes)
            values = self._signals(rows, parameters, overrides)[rows.readout, rows.row]
            return Signals(
                values,
                np.empty((0, *values.shape)),
                lambda by_signal: compiled()(parameters, overrides).pull_back(by_signal),
            )

        return evaluate

    @cached_property
    def _compiled(self) -> ExplicitModel:
        from occamlab.models.equilibrium.model import EquilibriumModel

        return EquilibriumModel(self._campaign, self._name)

    def _signals(self, rows: Rows, parameters: Floats, overrides: Overrides) -> Floats:
        """Each readout's signal, (readouts, rows, D)."""
        signals = np.empty((len(self._spec.signals), len(rows.series), parameters.shape[1]))
        size = _CACHED // max(parameters.shape[1], 1)
        for first in range(0, len(rows.series), size):
            cut = np.s_[first : first + size]
            values = dict(zip(self._spec.priors, parameters, strict=True))
            values |= zip(self._inputs, rows.inputs[:, cut, None], strict=True)
            values |= {name: own[rows.series[cut]] for name, own in overrides.items()}
            with np.errstate(all="ignore"):
                for own, signal in zip(signals, self._spec.signals, strict=True):
                    own[cut] = signal.evaluate(values, np)
        return signals
