"""Trying a campaign's models while a person waits, who must have an answer within a minute."""

import time
from dataclasses import dataclass

from occamlab.campaign.schema import Campaign
from occamlab.hints import Progress
from occamlab.inference.engines.registry import check_engine
from occamlab.jobs.computation import StoppedError, run_until
from occamlab.steps import Methods

# The rest of the minute is for loading the program and the files, on a busy computer.
CHECK_LIMIT_S = 40
# The trial plate comes after the models, and needs some of that time.
MODELS_LIMIT_S = 25


def check_deadline() -> float:
    """The time, by ``time.monotonic``, at which a check that begins now stops computing."""
    return time.monotonic() + CHECK_LIMIT_S


@dataclass(frozen=True)
class _PriorPredictiveJob:
    """Reports each note as progress, so that those made so far are kept if it is stopped."""

    campaign: Campaign

    def __call__(self, progress: Progress) -> None:
        from occamlab.likelihood.prior_predictive import prior_predictive_notes

        for note in prior_predictive_notes(self.campaign):
            progress(note)


def model_notes(campaign: Campaign, methods: Methods) -> list[str]:
    """Notes on each model under its priors. Raises OccamlabError if one cannot be computed."""
    notes, untried = _try_models(campaign, methods)
    return [*notes, *untried]


def simulator_notes(campaign: Campaign, methods: Methods) -> list[str]:
    """Try the engine and any simulator. There is a note only if that took too long."""
    if all(spec.explicit for spec in campaign.models.values()):
        check_engine(campaign)
        return []
    return _try_models(campaign, methods)[1]


def _try_models(campaign: Campaign, methods: Methods) -> tuple[list[str], list[str]]:
    """The notes on the models that were tried, and one on those for which there was no time."""
    check_engine(campaign)
    notes: list[str] = []
    job, deadline = _PriorPredictiveJob(campaign), time.monotonic() + MODELS_LIMIT_S
    try:
        run_until(deadline, job, notes.append, in_process=methods.in_process)
    except StoppedError:
        untried = [
            name for name in campaign.models if not any(n.startswith(f"{name}: ") for n in notes)
        ]
        if untried:
            return notes, [
                f"This check is rougher than usual: there was no time to try {', '.join(untried)}. "
                f"Unless this computer is busy, {untried[0]} is slow, and rounds will be too."
            ]
    return notes, []
