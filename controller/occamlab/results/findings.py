"""What ``analyze`` returns, with its DataFrames, ArviZ data and Matplotlib figures."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.data.tables.writing import table_rows
from occamlab.display import Attached, Displayed, Table, data_frame
from occamlab.errors import OccamlabError
from occamlab.extras import require
from occamlab.inference.results import Analysis
from occamlab.results.analysis_tables import (
    analysis_tables,
    evidence_summary,
    posterior_variables,
    warnings_of,
)
from occamlab.results.figures import list_figures, make_figure
from occamlab.verdict.outcomes import Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from occamlab.results.report_data import ReportData


class Findings(Analysis, Displayed):
    """An analysis and its verdict: ``decided``, ``no_model_fits``, or ``running`` for neither."""

    name: str
    verdict: Verdict
    reason: str
    _inputs: Attached[tuple[Campaign, Sequence[Observation]]] = Attached()

    def to_frame(self, table: str = "evidence") -> "DataFrame":
        """Give one of the tidy tables as a pandas DataFrame. This needs the ``pandas`` extra.

        The tables are ``evidence``, ``parameters``, ``draws``, ``observations``, ``residuals``,
        ``fit``, ``misses``, ``variance``, ``influence``, ``repairs`` and ``warnings``.
        """
        ready = analysis_tables(self, self.warnings)
        makers = {
            "evidence": self._evidence,
            "draws": self._draws,
            "observations": self._observations,
            "residuals": self._residuals,
        }
        if table not in makers and table not in ready:
            names = ", ".join([*makers, *ready])
            raise OccamlabError(f"there is no table {table!r}; choose from {names}")
        return data_frame(ready[table] if table in ready else list(makers[table]()))

    def to_arviz(self, model: str | None = None) -> Any:
        """Give a model's posterior draws as ArviZ data. This needs the ``arviz`` extra.

        The model is the best one by default. The draws are resampled and form one chain, so R-hat
        and effective sample sizes mean nothing for them.
        """
        name = self.best_model if model is None else model
        if name not in self.models:
            raise OccamlabError(f"there is no model {name!r}; choose from {', '.join(self.models)}")
        if not (variables := posterior_variables(self.models[name])):
            raise OccamlabError(f"{name} has no unknown parameter, and so no posterior draws")
        require("arviz", "ArviZ data")
        import arviz
        import numpy as np

        draws = self.models[name].draws
        posterior = {
            variable: np.array([draws[parameter]]) for variable, parameter in variables.items()
        }
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=posterior)
        return arviz.from_dict({"posterior": posterior})

    @property
    def figures(self) -> dict[str, str]:
        """The name of each figure that ``figure`` can draw, with its title."""
        campaign, _ = self._given()
        return {each.name: each.title for each in list_figures(campaign, self, rounds=False)}

    def figure(self, name: str = "response") -> "Figure":
        """Draw one of the report's figures, as a Matplotlib figure to show, change or save."""
        return make_figure(self._report_data(), name)

    def _given(self) -> tuple[Campaign, Sequence[Observation]]:
        if self._inputs.value is None:
            raise OccamlabError(
                "these findings were rebuilt from their fields, which do not hold the campaign or "
                "the wells; call `analyze` again"
            )
        return self._inputs.value

    def _report_data(self) -> "ReportData":
        from occamlab.results.report_data import ReportData

        campaign, observations = self._given()
        return ReportData(campaign, self, observations)

    def _evidence(self) -> Iterator[Sequence[Any]]:
        figures: tuple[str, ...] = ("log_evidence", "log_evidence_se", "probability")
        figures += ("tail_probability",) * self.has_tail_probabilities
        yield ("model", *figures, "converged", "fit", "ruled_out")
        for name, model in self.models.items():
            status = model.fit.status and model.fit.status.value
            numbers = (getattr(model, key) for key in figures)
            yield (name, *numbers, model.converged, status, name in self.ruled_out)

    def _draws(self) -> Iterator[Sequence[Any]]:
        yield ("model", "parameter", "draw", "value")
        for name, model in self.models.items():
            for parameter, draws in model.draws.items():
                yield from ((name, parameter, index, value) for index, value in enumerate(draws))

    def _observations(self) -> Iterator[Sequence[Any]]:
        campaign, observations = self._given()
        header, *rows = table_rows(observations, campaign)
        yield header
        for row in rows:
            cells = zip(header, row, strict=True)
            yield [cell == "true" if column == "censored" else cell for column, cell in cells]

    def _residuals(self) -> Iterator[Sequence[Any]]:
        data = self._report_data()
        header, *rows = self._observations()
        yield ("model", *header, "predicted", "residual")
        for name in self.models if rows else ():
            fitted = data.fitted(name)
            for row, *numbers in zip(rows, fitted.expected, fitted.errors, strict=True):
                yield (name, *row, *numbers)

    def _headline(self) -> str:
        return f"{self.name}. Verdict: {self.verdict}. {self.reason}"

    def _table(self) -> Table:
        return evidence_summary(self)

    def _notes(self) -> Iterator[str]:
        return warnings_of(self)


def findings_of(
    campaign: Campaign, observations: Sequence[Observation], fields: dict[str, Any]
) -> Findings:
    """Make findings that keep the campaign and the wells, which their figures need."""
    findings = Findings(**fields, name=campaign.name)
    findings._inputs = Attached((campaign, observations))
    return findings


def counted(findings: Findings) -> str:
    """Say how much data the findings rest on, such as "40 wells" or "168 readings"."""
    return f"{findings.wells} {findings._given()[0].counted}"
