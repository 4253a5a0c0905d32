"""The catalogue of a campaign's figures. Listing them is quick; drawing loads the libraries."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Literal

from occamlab.campaign.schema import Campaign
from occamlab.errors import OccamlabError
from occamlab.inference.results import Analysis
from occamlab_protocols.values import Value

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from occamlab.results.report_data import ReportData

Format = Literal["svg", "png"]
Section = Literal["evidence", "response", "fit", "variance", "parameters", "design"]

MOST_TIME_COURSES = 12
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
    arguments: tuple[str | None, ...]


def _entries(campaign: Campaign, analysis: Analysis, rounds: bool) -> dict[str, _Entry]:
    entries: dict[str, _Entry] = {}

    def add(name: str, section: Section, title: str, caption: str, *arguments: str | None) -> None:
        info = FigureInfo(name=name, section=section, title=title, caption=caption)
        entries[name] = _Entry(info, arguments)

    rivals = len(campaign.models) > 1
    if rounds and rivals:
        caption = "Bars are two standard errors; dashed lines are the thresholds that decide."
        add("bayes_factor", "evidence", "Bayes factor by round", caption)
    if rivals:
        add("probabilities", "evidence", "Model probabilities", "Given that one model is right.")
    readouts: list[str | None] = [*campaign.readouts] or [None]
    key = (
        "Lines are medians, and bands hold 95% of predicted readings on the average plate. Points "
        "are wells, less the random effects that the best model finds; triangles were saturated."
    ) + " Grey points are the readings as they came." * bool(campaign.variation)
    for index, readout in enumerate(readouts if campaign.time else (), start=1):
        title = f"Time courses of {readout}" if readout else "Time courses"
        caption = f"At most {MOST_TIME_COURSES} conditions, each on its own scale. {key}"
        add(f"time_course-{index}", "response", title, caption, readout)
    add(
        "response",
        "response",
        "Dose response",
        f"Each factor alone, unless a panel names others. {key}",
    )
    pairs = [(*two, readout) for two in combinations(campaign.factors, 2) for readout in readouts]
    for index, (first, second, readout) in enumerate(pairs[:_MOST_PAIRS], start=1):
        title = f"{first} with {second}" + (f", {readout}" if readout else "")
        caption = "Each model's median prediction. Circles are wells, on the same colour scale."
        add(f"pair-{index}", "response", title, caption, first, second, readout)
    if analysis.wells:
        caption = "A model that fits leaves an even cloud, nearly all within the dashed lines."
        add("residuals", "fit", "Residuals", caption)
    if len(analysis.models[analysis.best_model].variance) > 1:
        caption = "Replicate wells average out the well noise, but not an effect that they share."
        add("variance", "variance", "Where the variance comes from", caption)
    for index, model in enumerate(campaign.models, start=1):
        caption = "Priors in grey, posteriors in colour; at most the 24 best determined."
        add(f"posterior-{index}", "parameters", f"Parameters of {model}", caption, model)
    if rivals:
        caption = (
            "The gap between the two leading models, with its quartiles. Plates go where it is "
            "wide, and to the wells that pin down the parameters which could explain it away."
        ) + " Each dose is shown at the read with the widest gap." * bool(campaign.time)
        add("disagreement", "design", "Where the models disagree", caption)
    return entries


def list_figures(campaign: Campaign, analysis: Analysis, *, rounds: bool) -> list[FigureInfo]:
    """List the figures of an analysis. ``rounds`` says whether any round has been finished."""
    return [entry.info for entry in _entries(campaign, analysis, rounds).values()]


def draw_figure(data: "ReportData", name: str, file_format: Format) -> bytes:
    """Draw the figure of that name, and give the bytes of its file."""
    from occamlab.results.figures import style

    return style.file_of(make_figure(data, name), file_format)


def make_figure(data: "ReportData", name: str) -> "Figure":
    """Draw the figure of that name."""
    from occamlab.results.figures import evidence, response, style, time_courses

    drawers: dict[str, Callable[..., Figure]] = {
        "bayes_factor": evidence.bayes_factor,
        "probabilities": evidence.probabilities,
        "posterior": evidence.posterior,
        "variance": evidence.variance,
        "time_course": time_courses.time_courses,
        "response": response.dose_response,
        "pair": response.pair,
        "residuals": response.residual_clouds,
        "disagreement": response.disagreement,
    }
    if name not in (entries := _entries(data.campaign, data.analysis, bool(data.rounds))):
        names = ", ".join(entries)
        raise OccamlabError(f"{data.campaign.name} has no figure {name!r}; choose from {names}")
    with style.drawing():
        return drawers[name.partition("-")[0]](data, *entries[name].arguments)
