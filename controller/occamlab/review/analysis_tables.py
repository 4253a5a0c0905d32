"""An analysis as tidy tables, for the export."""

from collections.abc import Iterator, Sequence
from typing import Any

from occamlab.campaign.effects import size_parameter
from occamlab.inference.results import Analysis, ModelEvidence, ParameterSummary
from occamlab.verdict.fit import describe_miss

# A header, and then the rows.
Table = list[Sequence[Any]]


def analysis_tables(analysis: Analysis | None, warnings: Sequence[str]) -> dict[str, Table]:
    """Tabulate what bears on believing an analysis. Without one, the tables have only headers.

    ``warnings`` are those on the campaign's verdict; each model's own are added to them.
    """
    models = analysis.models if analysis and analysis.wells else {}
    out = analysis.ruled_out if analysis else ()
    checks = list(dict.fromkeys(check for m in models.values() for check in m.fit.p_values))
    left_out = (*analysis.influence, analysis.without_wild_wells) if analysis else ()
    return {
        "fit": [
            ("model", "ruled_out", "status", "misfit", *(f"p_{check}" for check in checks)),
            *(
                (
                    name,
                    str(name in out).lower(),
                    m.fit.status,
                    m.fit.misfit,
                    *map(m.fit.p_values.get, checks),
                )
                for name, m in models.items()
            ),
        ],
        "misses": [
            ("model", "condition", "wells", "observed", "predicted"),
            *(
                (name, describe_miss(miss), miss.wells, miss.observed, miss.predicted)
                for name, model in models.items()
                for miss in model.fit.misses
            ),
        ],
        "parameters": [
            ("model", "parameter", *ParameterSummary.model_fields),
            *(
                (name, parameter, *dict(summary).values())
                for name, model in models.items()
                for parameter, summary in model.parameters.items()
            ),
        ],
        "variance": [
            ("model", "source", "share", "size", "size_low", "size_high"),
            *((name, *row) for name, model in models.items() for row in _variance(model)),
        ],
        "influence": [
            ("left_out", "wells", "log_bayes_factor"),
            *((own.left_out, own.wells, own.log_bayes_factor) for own in left_out if own),
        ],
        "repairs": [
            ("change_chosen_after_the_data", "mends", "lines"),
            *(
                (r.change, "; ".join(r.mends), r.lines)
                for r in (analysis.repairs if analysis else ())
            ),
        ],
        "warnings": [
            ("model", "warning"),
            *((None, warning) for warning in warnings),
            *((name, warning) for name, model in models.items() for warning in model.warnings),
        ],
    }


def _variance(model: ModelEvidence) -> Iterator[Sequence[Any]]:
    for source, share in model.variance.items():
        size = model.parameters.get(size_parameter(source))
        yield (source, share, *((size.median, size.low, size.high) if size else (None,) * 3))
