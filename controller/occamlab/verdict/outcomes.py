"""The ways in which a campaign can stand or end."""

from enum import StrEnum

from occamlab_protocols.values import Value


class Verdict(StrEnum):
    """How a campaign stands. Every value but ``running`` ends it."""

    RUNNING = "running"
    DECIDED = "decided"
    INDISTINGUISHABLE = "indistinguishable"
    NO_MODEL_FITS = "no_model_fits"
    BUDGET_SPENT = "budget_spent"
    CANCELLED = "cancelled"


class Judgement(Value):
    """A verdict, and its reason in plain sentences."""

    verdict: Verdict
    reason: str
