"""An analysis as the terminal shows it."""

from collections.abc import Iterator

from rich import box
from rich.console import RenderableType
from rich.table import Table

from occamlab.campaign.effects import size_parameter
from occamlab.inference.results import Analysis, format_bayes_factor
from occamlab.results.analysis_tables import evidence_summary, warnings_of
from occamlab.results.findings import Findings, counted
from occamlab.review.rendering import number
from occamlab.verdict.fit import describe_miss

_MOST_PARAMETERS = 30
_LONGEST_NAME = 24


def _table(title: str, *headers: str, text_columns: int = 1) -> Table:
    table = Table(title=title, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD)
    for index, header in enumerate(headers):
        table.add_column(
            header, justify="left" if index < text_columns else "right", overflow="fold"
        )
    return table


def evidence_table(findings: Findings) -> Table:
    """Tabulate the models, best first, each with the best one's Bayes factor over it."""
    headers, *rows = evidence_summary(findings)
    # Headers of two lines leave room for a long name at 80 columns.
    table = _table(
        f"Evidence from {counted(findings)}", *(h.replace(" against", "\nagainst") for h in headers)
    )
    table.columns[0].min_width = min(max(map(len, findings.models)), _LONGEST_NAME)
    for row in rows:
        table.add_row(*row)
    return table


def analysis_details(analysis: Analysis) -> Iterator[RenderableType]:
    """The best model's parameters and misses, then what bears on believing the result."""
    best = analysis.models[analysis.best_model]
    parameters = {
        name: summary for name, summary in best.parameters.items() if not name.startswith("sd.")
    }
    if 0 < len(parameters) <= _MOST_PARAMETERS:
        headers = ("Parameter", "Prior", "Median", "95% interval")
        table = _table(f"Parameters of {analysis.best_model}", *headers, text_columns=2)
        for name, summary in parameters.items():
            interval = f"{number(summary.low)} to {number(summary.high)}"
            # With its prefix, a cell line's constant is broken in mid-word at 80 columns.
            short = name.removeprefix("cell_lines.")
            table.add_row(short, summary.prior, number(summary.median, 4), interval)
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
                number(miss.observed, 4),
                number(miss.predicted, 4),
            )
        yield table
    if by_prior := analysis.log_bayes_factors_by_prior():
        moves = (f"{format_bayes_factor(v)} with {change} ones" for change, v in by_prior.items())
        yield (
            f"A Bayes factor depends on the priors. That for {analysis.best_model} is about "
            f"{', and '.join(moves)}. Where one model is a special case of another, it levels off "
            "at a value that the priors set, however many wells are read."
        )
    yield from warnings_of(analysis)
