"""Figures of the evidence and the posteriors."""

import math
import textwrap

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter
from scipy.special import ndtri

from occamlab.campaign.effects import WELL_NOISE
from occamlab.models.parameters import Parameters, model_priors, quantile
from occamlab.results.figures import style
from occamlab.results.report_data import ReportData

_MOST_PARAMETERS = 24
# Beyond this many decades the axis is compressed, so that the thresholds stay in sight.
_PLAIN_DECADES = 8


def bayes_factor(data: ReportData) -> Figure:
    """Plot the best model's Bayes factor over each rival, round by round."""
    campaign, best = data.campaign, data.analysis.best_model
    figure, [[axes]] = style.panels(1, 1, (5.4, 3.3))
    # With no data in hand at the start, the Bayes factor began at one.
    shown = data.current_rounds
    start = [0] if 1 in shown and all(well.round for well in data.observations) else []
    rounds = start + list(shown)
    rivals = [name for name in campaign.models if name != best]
    for rival in rivals:
        pairs = [(entry.models[best], entry.models[rival]) for entry in shown.values()]
        logs = start + [(a.log_evidence - b.log_evidence) / math.log(10) for a, b in pairs]
        bars = start + [
            2 * math.hypot(a.log_evidence_se, b.log_evidence_se) / math.log(10) for a, b in pairs
        ]
        look = style.model_style(campaign, rival)
        axes.errorbar(rounds, logs, bars, marker="o", markersize=4, capsize=3, **look)
    threshold = math.log10(campaign.stopping.threshold)
    style.mark_thresholds(axes, campaign.stopping.threshold)
    axes.text(0.99, 0, "undecided", transform=axes.get_yaxis_transform(), ha="right", va="center")
    low, high = axes.get_ylim()
    if max(-low, high) > _PLAIN_DECADES:
        axes.set_yscale("symlog", linthresh=max(3, threshold), linscale=0.7)
        steps = [0, threshold, *(m * 10**k for k in range(1, 12) for m in (1, 3))]
        axes.set_yticks([t for s in steps for t in {s, -s} if low <= t <= high])
        axes.set_ylim(min(-1.5 * threshold, 1.3 * axes.dataLim.y0), 1.3 * high)
    else:
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(FuncFormatter(style.power_of_ten))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="Round", ylabel=style.plain(f"Bayes factor for {best}"))
    style.model_legend(figure, campaign, {rival: f"over {rival}" for rival in rivals})
    return figure


def probabilities(data: ReportData) -> Figure:
    """Plot each model's posterior probability."""
    campaign, models = data.campaign, data.analysis.models
    figure, [[axes]] = style.panels(1, 1, (5.4, max(3.3, 0.4 * len(models))))
    values = [model.probability for model in models.values()]
    colours = [style.model_style(campaign, name)["color"] for name in models]
    bars = axes.barh([style.plain(name) for name in models], values, 0.5, color=colours)
    axes.bar_label(bars, [f"{value:.3f}" for value in values], padding=4)
    axes.set(xlim=(0, 1.12), xticks=np.linspace(0, 1, 5), xlabel="Probability")
    axes.set_ylim(len(models) - 0.3, -0.7)
    return figure


def variance(data: ReportData) -> Figure:
    """Plot each random effect's share of a reading's variance, under the best model."""
    best = data.analysis.best_model
    shares = data.analysis.models[best].variance
    figure, [[axes]] = style.panels(1, 1, (6.2, 0.6 + 0.26 * len(shares)))
    colour = style.model_style(data.campaign, best)["color"]
    colours = [style.GREY if name == WELL_NOISE else colour for name in shares]
    bars = axes.barh([*map(style.plain, shares)], [*shares.values()], 0.6, color=colours)
    axes.bar_label(bars, [f"{share:.1%}" for share in shares.values()], padding=4)
    axes.set(xlim=(0, 1.15 * max(shares.values())), ylim=(len(shares) - 0.4, -0.6))
    axes.set_xlabel(style.plain(f"Share of the variance, under {best}"))
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return figure


def posterior(data: ReportData, model: str) -> Figure:
    """Plot the prior and the posterior of a model's best determined parameters."""
    campaign, draws = data.campaign, data.analysis.models[model].draws
    unknown = Parameters(model_priors(campaign, model)).unknown
    # The size of an effect that the wells cannot support has no draws.
    priors = {name: prior for name, prior in unknown.items() if draws.get(name)}
    even = ndtri((np.arange(20_000) + 0.5) / 20_000)
    samples = {}
    for name, prior in priors.items():
        scale = np.log10 if prior.logarithmic else np.asarray
        samples[name] = scale(quantile(prior, even)), scale(draws[name])
    best = sorted(samples, key=lambda name: samples[name][1].std() / samples[name][0].std())
    names = [name for name in samples if name in best[:_MOST_PARAMETERS]]
    figure, grid = style.wrapped_panels(len(names), 4, (2.1, 1.6))
    if not names:
        figure.text(0.5, 0.5, "This model has no unknown parameter.", ha="center")
    colour = style.model_style(campaign, model)["color"]
    for name, axes in zip(names, grid.flat, strict=False):
        before, after = samples[name]
        edges = np.linspace(min(before[0], after.min()), max(before[-1], after.max()), 51)
        for values, look in (
            (before, {"color": style.GREY, "alpha": 0.5}),
            (after, {"color": colour, "alpha": 0.85}),
        ):
            axes.stairs(np.histogram(values, edges)[0] / len(values), edges, fill=True, **look)
        axes.set(xlabel=style.plain(textwrap.fill(name, 26)), yticks=[])
        axes.spines["left"].set_visible(False)
        axes.xaxis.set_major_locator(
            MaxNLocator(3, integer=priors[name].logarithmic, min_n_ticks=1)
        )
        if priors[name].logarithmic:
            axes.xaxis.set_major_formatter(FuncFormatter(style.power_of_ten))
    return figure
