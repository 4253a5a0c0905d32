"""The catalogue of a campaign's figures. Listing them is quick; drawing loads the libraries."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Literal

from occamlab.campaign.schema import Campaign
from occamlab.errors import OccamlabError
from occamlab_protocols.values import Value

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from occamlab.review.report_data import ReportData

Format = Literal["svg", "png"]
Section = Literal["evidence", "response", "fit", "parameters", "design"]

_MOST_PAIRS = 6


class FigureInfo(Value):
    """A figure's name, its section of the page, and its title and caption."""

    name: str
    section: Section
    title: str
    caption: str


@dataclass(frozen=True)
class _Entry:
    info: FigureInfo
    arguments: tuple[str, ...]


def _entries(campaign: Campaign, *, rounds: bool, wells: bool) -> dict[str, _Entry]:
    entries: dict[str, _Entry] = {}

    def add(name: str, section: Section, title: str, caption: str, *arguments: str) -> None:
        info = FigureInfo(name=name, section=section, title=title, caption=caption)
        entries[name] = _Entry(info, arguments)

    rivals = len(campaign.models) > 1
    if rounds and rivals:
        caption = "Bars are two standard errors; dashed lines are the thresholds that decide."
        add("bayes_factor", "evidence", "Bayes factor by round", caption)
    if rivals:
        add("probabilities", "evidence", "Model probabilities", "Given that one model is right.")
    caption = (
        "Each factor alone. Lines are medians, and bands hold 95% of predicted readings. Points "
        "are wells, less the best model's plate and dilution effects; triangles were saturated."
    )
    add("response", "response", "Dose response", caption)
    for index, pair in enumerate(list(combinations(campaign.factors, 2))[:_MOST_PAIRS], start=1):
        caption = "Each model's median prediction. Circles are wells, on the same colour scale."
        add(f"pair-{index}", "response", " with ".join(pair), caption, *pair)
    if wells:
        caption = "A model that fits leaves an even cloud, nearly all within the dashed lines."
        add("residuals", "fit", "Residuals", caption)
    for index, model in enumerate(campaign.models, start=1):
        caption = "Priors in grey, posteriors in colour; at most the 24 best determined."
        add(f"posterior-{index}", "parameters", f"Parameters of {model}", caption, model)
    if rivals:
        caption = (
            "The gap between the two leading models, with its quartiles. Plates go where it is "
            "wide, and to the wells that pin down the parameters which could explain it away."
        )
        add("disagreement", "design", "Where the models disagree", caption)
    return entries


def list_figures(campaign: Campaign, *, rounds: bool, wells: bool) -> list[FigureInfo]:
    """The figures of a campaign that has, or has not, finished rounds and observed wells."""
    return [entry.info for entry in _entries(campaign, rounds=rounds, wells=wells).values()]


def draw_figure(data: "ReportData", name: str, file_format: Format) -> bytes:
    """Draw the figure of that name, and give the bytes of its file."""
    from occamlab.review.figures import evidence, response, style

    drawers: dict[str, Callable[..., Figure]] = {
        "bayes_factor": evidence.bayes_factor,
        "probabilities": evidence.probabilities,
        "posterior": evidence.posterior,
        "response": response.dose_response,
        "pair": response.pair,
        "residuals": response.residual_clouds,
        "disagreement": response.disagreement,
    }
    has = {"rounds": bool(data.rounds), "wells": bool(data.observations)}
    if (entry := _entries(data.campaign, **has).get(name)) is None:
        raise OccamlabError(f"{data.campaign.name} has no figure {name!r}")
    output = io.BytesIO()
    with style.drawing():
        style.save(drawers[name.partition("-")[0]](data, *entry.arguments), output, file_format)
    return output.getvalue()
