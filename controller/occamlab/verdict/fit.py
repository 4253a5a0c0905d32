"""When a model's fit checks pass, are in doubt, or fail."""

from occamlab.campaign.schema import Campaign
from occamlab.inference.results import Fit, FitStatus, Miss
from occamlab.verdict.thresholds import DOUBTFUL_FIT_P, FAILED_FIT_P


def fit_status(campaign: Campaign, fit: Fit) -> FitStatus:
    """How a fit stands.

    No model fits a real assay exactly, and enough wells will show that. So under a preset, which
    allows for a small misfit, one counts only if it is also larger than the campaign's tolerance.
    """
    least = min(fit.p_values.values(), default=1)
    if least >= DOUBTFUL_FIT_P:
        return FitStatus.PASSES
    tolerance = campaign.misfit_tolerance
    if tolerance is not None and fit.misfit is not None and fit.misfit <= tolerance:
        return FitStatus.SMALL_MISFIT if least < FAILED_FIT_P else FitStatus.PASSES
    return FitStatus.FAILS if least < FAILED_FIT_P else FitStatus.IN_DOUBT


def assessed(campaign: Campaign, fit: Fit) -> Fit:
    """The fit with its status. One that passes keeps no list of misses."""
    status = fit_status(campaign, fit)
    misses = () if status == FitStatus.PASSES else fit.misses
    return fit.model_copy(
        update={"status": status, "passed": status != FitStatus.FAILS, "misses": misses}
    )


def describe_misfit(fit: Fit) -> str:
    """The misfit's size and its worst place, as the end of a sentence."""
    if fit.misfit is None:
        return ""
    where = f", most at {describe_miss(fit.misses[0])}" if fit.misses else ""
    return f"by about {100 * fit.misfit:.2g}% of the response range{where}"


def describe_miss(miss: Miss) -> str:
    """A condition as a user would name it."""
    doses = [f"{name} {_rounded(dose)}" for name, dose in miss.doses.items() if dose] or ["no dose"]
    time = None if miss.time is None else f"time {_rounded(miss.time)}"
    return ", ".join(filter(None, [miss.cell_line, *doses, time, miss.readout]))


def _rounded(value: float) -> str:
    """Three figures, with 3000 written out."""
    return f"{float(f'{value:.3g}'):g}"
