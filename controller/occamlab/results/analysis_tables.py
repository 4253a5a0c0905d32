"""An analysis as tables, for the export, the terminal and notebooks."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from occamlab.campaign.effects import size_parameter
from occamlab.display import Table
from occamlab.inference.results import (
    TAIL_RATIO,
    Analysis,
    FitStatus,
    ModelEvidence,
    ParameterSummary,
    format_bayes_factor,
    format_tail_ratio,
)
from occamlab.verdict.fit import describe_miss

_FIT_WORDS = {
    FitStatus.PASSES: "pass",
    FitStatus.SMALL_MISFIT: "small misfit",
    FitStatus.IN_DOUBT: "in doubt",
    FitStatus.FAILS: "FAIL",
}


def evidence_summary(analysis: Analysis) -> Table:
    """Tabulate the models as text, best first, each with the best one's Bayes factor over it."""
    tails = analysis.has_tail_probabilities
    best = analysis.models[analysis.best_model]
    header = ("Model", "Log evidence", "Probability", "Bayes factor against", "Fit checks")
    return [
        (*header, *[TAIL_RATIO] * tails),
        *(
            (
                name,
                f"{model.log_evidence:.2f} ± {model.log_evidence_se:.3f}",
                f"{model.probability:.3f}",
                format_bayes_factor(analysis.log_bayes_factor(analysis.best_model, name)[0]),
                _FIT_WORDS[model.fit.status or FitStatus.PASSES],
                *[format_tail_ratio(best.tail_probability, model.tail_probability)] * tails,
            )
            for name, model in sorted(
                analysis.models.items(), key=lambda item: -item[1].probability
            )
        ),
    ]


def warnings_of(analysis: Analysis) -> Iterator[str]:
    """Give each model's warnings as notes, and then those on the whole analysis."""
    for name, model in analysis.models.items():
        yield from (f"Note on {name}: {warning}" for warning in model.warnings)
    yield from (f"Note: {warning}" for warning in analysis.warnings)


def posterior_variables(model: ModelEvidence) -> dict[str, str]:
    """Map a netCDF variable's name to each parameter that has draws.

    NetCDF allows spaces and dots inside a name, but no slash or control character, and ArviZ keeps
    ``chain`` and ``draw`` for itself.
    """
    variables: dict[str, str] = {}
    for parameter in (parameter for parameter, draws in model.draws.items() if draws):
        name = re.sub(r"[/\x00-\x1f\x7f]", "_", parameter).strip()
        while name in variables or name in ("chain", "draw"):
            name += "_"
        variables[name] = parameter
    return variables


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
                    name in out,
                    m.fit.status and m.fit.status.value,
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
            *(
                (influence.left_out, influence.wells, influence.log_bayes_factor)
                for influence in left_out
                if influence
            ),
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
