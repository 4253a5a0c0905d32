"""What a study simulates, and what each run leaves. Both store as JSON."""

from pathlib import Path
from typing import Any

from pydantic import Field

from occamlab.campaign.campaign_file import parse_campaign
from occamlab.campaign.schema import Campaign, DesignSettings, EngineName, Policy
from occamlab.lab import Lab, parse_lab
from occamlab_protocols.conditions import Condition
from occamlab_protocols.prices import Costs
from occamlab_protocols.series_plates.bench import SeriesBench
from occamlab_protocols.values import Value


class PlateSetup(Value):
    """What a lab adds to the designed conditions, and how it limits them."""

    replicates: int = 1
    controls: tuple[Condition, ...] = ()
    capacity: dict[str, int] | None = None
    one_line: bool = False
    ranges: dict[str, tuple[float, float]] | None = None
    costs: Costs | None = Field(default=None, exclude_if=lambda value: value is None)
    series: SeriesBench | None = Field(default=None, exclude_if=lambda value: value is None)


class Plan(Value):
    """All that a run depends on, apart from its truth, policy and number.

    ``code`` holds the models' own files, and ``fixed`` the true values that are not drawn. ``lab``
    is the lab file's content, where runs need more of it than ``plate``.
    """

    campaign: str
    code: dict[str, str]
    seed: int
    engine: EngineName
    design: DesignSettings
    rounds: int
    plate: PlateSetup
    fixed: dict[str, float]
    stop_at_verdict: bool
    rough: bool = False
    lab: dict[str, Any] | None = Field(default=None, exclude_if=lambda value: value is None)

    def parsed_lab(self) -> Lab | None:
        """The lab, if the plan holds one."""
        return None if self.lab is None else parse_lab(self.lab, Path("lab.toml"))

    def campaign_for(self, policy: Policy, folder: Path) -> Campaign:
        """The campaign with the study's options and this policy."""
        campaign = parse_campaign(self.campaign, code=self.code, folder=folder)
        return campaign.model_copy(
            update={
                "engine": self.engine,
                "design": self.design.model_copy(update={"policy": policy}),
                "budget": campaign.budget.model_copy(update={"rounds": self.rounds}),
            }
        )


class RunKey(Value):
    """One run's place in the study."""

    truth: str
    policy: Policy
    number: int


class RunRound(Value):
    """A run's state after a round.

    ``doses`` adds up each factor over all the wells so far. ``stock_ul`` adds up what was taken of
    each stock, where plates are pipetted. The Bayes factor and the paper's ratio are the true
    model's, over its closest rival. ``fit_p_values`` is by model and then by check.
    """

    wells: int
    doses: dict[str, float]
    log_bayes_factor: float
    log_tail_ratio: float | None = None
    log_bayes_factor_se: float | None = None
    stock_ul: dict[str, float] = Field(default_factory=dict)
    fit_p_values: dict[str, dict[str, float]] = Field(default_factory=dict)
    unconverged: tuple[str, ...] = ()


class Run(Value):
    """How one simulated campaign went.

    ``verdict`` is the first that was reached, after ``stopped_at`` rounds, or else ``failed``. The
    probabilities are those at that verdict. ``best_model`` is the most probable model, which is
    the ``winner`` if the verdict names one. ``parameters`` holds the true values.
    """

    cell: RunKey
    verdict: str
    winner: str | None = None
    stopped_at: int = 0
    rounds: tuple[RunRound, ...] = ()
    error: str | None = None
    reason: str | None = None
    best_model: str | None = None
    best_probability: float | None = None
    truth_probability: float | None = None
    parameters: dict[str, float] = Field(default_factory=dict)
