"""The templates that the web page and the report share. Everything put in them is escaped."""

from datetime import datetime
from importlib.resources import files
from typing import Any

import jinja2

from occamlab.bench.clock import spoken_times
from occamlab.campaign.effects import describe_effects, size_parameter
from occamlab.inference.results import TAIL_RATIO, format_bayes_factor, format_tail_ratio
from occamlab.review.wording import for_page
from occamlab.verdict.fit import describe_misfit

FILES = files("occamlab.review")

_VERDICTS = {
    "running": "Not decided yet",
    "decided": "Decided",
    "indistinguishable": "Indistinguishable",
    "no_model_fits": "No model fits",
    "budget_spent": "Budget spent",
    "cancelled": "Cancelled",
}


def _when(moment: datetime | None) -> str:
    return moment.astimezone().strftime("%a %d %b %Y, %H:%M:%S") if moment else "–"


def number(value: float | None, figures: int = 3) -> str:
    """Format a number to a few figures, or a dash for None."""
    if value is None:
        return "–"
    return f"{value:,.0f}" if 10**figures - 1 < abs(value) < 1e7 else f"{value:.{figures}g}"


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("occamlab.review"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters.update(
    when=_when,
    number=number,
    for_page=for_page,
    times=spoken_times,
    misfit=describe_misfit,
    size_parameter=size_parameter,
    effects=describe_effects,
    factor=format_bayes_factor,
    verdict=_VERDICTS.__getitem__,
    words=lambda name: name.replace("_", " "),
)
_TEMPLATES.globals.update(tail_label=TAIL_RATIO, tail_ratio=format_tail_ratio)


def render(template: str, **values: Any) -> str:
    """Fill in a template."""
    return _TEMPLATES.get_template(template).render(values)
