"""An analysis as the terminal shows it."""

from collections.abc import Iterator

from rich import box
from rich.console import RenderableType
from rich.table import Table

from occamlab.campaign.effects import size_parameter
from occamlab.inference.results import (
    TAIL_RATIO,
    Analysis,
    FitStatus,
    format_bayes_factor,
    format_tail_ratio,
)
from occamlab.verdict.fit import describe_miss

_MOST_PARAMETERS = 30
_FIT_WORDS = {
    FitStatus.PASSES: "pass",
    FitStatus.SMALL_MISFIT: "small misfit",
    FitStatus.IN_DOUBT: "in doubt",
    FitStatus.FAILS: "FAIL",
}


def _table(title: str, *headers: str, text_columns: int = 1) -> Table:
    table = Table(title=title, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD)
    for index, header in enumerate(headers):
        table.add_column(
            header, justify="left" if index < text_columns else "right", overflow="fold"
        )
    return table


def evidence_table(analysis: Analysis) -> Table:
    """The models, best first, each with the best one's Bayes factor over it."""
    tails = analysis.has_tail_probabilities
    best = analysis.models[analysis.best_model]
    table = _table(
        f"Evidence from {analysis.wells} wells",
        *("Model", "Log evidence", "Probability", "Bayes factor against", "Fit checks"),
        *[TAIL_RATIO] * tails,
    )
    for name, model in sorted(analysis.models.items(), key=lambda item: -item[1].probability):
        table.add_row(
            name,
            f"{model.log_evidence:.2f} ± {model.log_evidence_se:.3f}",
            f"{model.probability:.3f}",
            format_bayes_factor(analysis.log_bayes_factor(analysis.best_model, name)[0]),
            _FIT_WORDS[model.fit.status or FitStatus.PASSES],
            *[format_tail_ratio(best.tail_probability, model.tail_probability)] * tails,
        )
    return table


def analysis_details(analysis: Analysis) -> Iterator[RenderableType]:
    """The best model's parameters and misses, then what bears on believing the result."""
    best = analysis.models[analysis.best_model]
    parameters = {name: own for name, own in best.parameters.items() if not name.startswith("sd.")}
    if 0 < len(parameters) <= _MOST_PARAMETERS:
        headers = ("Parameter", "Prior", "Median", "95% interval")
        table = _table(f"Parameters of {analysis.best_model}", *headers, text_columns=2)
        for name, p in parameters.items():
            table.add_row(name, p.prior, f"{p.median:.4g}", f"{p.low:.4g} to {p.high:.4g}")
        yield table
    if best.variance:
        headers = ("Source", "Share", "Size (sd)", "95% interval")
        table = _table(f"Where the variance comes from, under {analysis.best_model}", *headers)
        for name, share in best.variance.items():
            size = best.parameters.get(size_parameter(name))
            shown = (
                (f"{size.median:.2g}", f"{size.low:.2g} to {size.high:.2g}") if size else ("", "")
            )
            table.add_row(name, f"{share:.0%}", *shown)
        yield table
    if best.fit.misses:
        headers = ("Condition", "Wells", "Observed", "Predicted")
        table = _table(f"Where {analysis.best_model} misses most", *headers)
        for miss in best.fit.misses:
            table.add_row(
                describe_miss(miss),
                str(miss.wells),
                f"{miss.observed:.4g}",
                f"{miss.predicted:.4g}",
            )
        yield table
    if by_prior := analysis.log_bayes_factors_by_prior():
        moves = (f"{format_bayes_factor(v)} with {change} ones" for change, v in by_prior.items())
        yield (
            f"A Bayes factor depends on the priors. That for {analysis.best_model} is about "
            f"{', and '.join(moves)}. Where one model is a special case of another, it levels off "
            "at a value that the priors set, however many wells are read."
        )
    for name, model in analysis.models.items():
        yield from (f"Note on {name}: {warning}" for warning in model.warnings)
    yield from (f"Note: {warning}" for warning in analysis.warnings)
