"""All that the figures and the report show of one campaign, from a folder or from data in hand."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.design.results import Design
from occamlab.inference.results import Analysis
from occamlab.store.summary import Round

if TYPE_CHECKING:
    from occamlab.results.predictions import FittedModel


@dataclass(frozen=True)
class ReportData:
    """A campaign with its evidence. ``design`` is the latest plate's, read or not."""

    campaign: Campaign
    analysis: Analysis
    observations: Sequence[Observation]
    rounds: Sequence[Round] = ()
    design: Design | None = None
    _fitted: "dict[str, FittedModel]" = field(default_factory=dict, init=False, repr=False)

    @property
    def current_rounds(self) -> dict[int, Round]:
        """The rounds analysed under the latest text, by how many plates were counted by then."""
        latest = max((entry.text_version for entry in self.rounds), default=1)
        return {
            count: entry
            for count, entry in enumerate(self.rounds, 1)
            if entry.text_version == latest and entry.models.keys() == self.campaign.models.keys()
        }

    def fitted(self, model: str) -> "FittedModel":
        """Give a model's predictions and residuals. The first call for it loads the model."""
        from occamlab.results.predictions import FittedModel

        if model not in self._fitted:
            self._fitted[model] = FittedModel(
                self.campaign, self.analysis, model, self.observations
            )
        return self._fitted[model]
