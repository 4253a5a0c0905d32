"""What a study simulates, and what each run leaves. Both store as JSON."""

from pathlib import Path

from occamlab.campaign.campaign_file import parse_campaign
from occamlab.campaign.schema import Campaign, DesignSettings, EngineName, Policy
from occamlab_protocols.conditions import Condition
from occamlab_protocols.values import Value


class PlateSetup(Value):
    """What a lab adds to the designed conditions, and how it limits them."""

    replicates: int = 1
    controls: tuple[Condition, ...] = ()
    capacity: dict[str, int] | None = None
    one_line: bool = False
    ranges: dict[str, tuple[float, float]] | None = None


class Plan(Value):
    """All that a run depends on, apart from its truth, policy and number.

    ``code`` holds the simulators' files, and ``fixed`` the true values that are not drawn.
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

    def campaign_for(self, policy: Policy, folder: Path) -> Campaign:
        campaign = parse_campaign(self.campaign)
        return campaign.model_copy(
            update={
                "engine": self.engine,
                "design": self.design.model_copy(update={"policy": policy}),
                "budget": campaign.budget.model_copy(update={"rounds": self.rounds}),
                "folder": folder,
                "code": self.code,
            }
        )


class Cell(Value):
    """One run's place in the study."""

    truth: str
    policy: Policy
    number: int


class RunRound(Value):
    """The state after a round. ``doses`` adds up each factor over all the wells so far.

    The Bayes factor and the paper's ratio are the true model's, over its closest rival.
    """

    wells: int
    doses: dict[str, float]
    log_bayes_factor: float
    log_tail_ratio: float | None = None


class Run(Value):
    """``verdict`` is the first that was reached, after ``stopped_at`` rounds; or ``failed``."""

    cell: Cell
    verdict: str
    winner: str | None = None
    stopped_at: int = 0
    rounds: tuple[RunRound, ...] = ()
    error: str | None = None
