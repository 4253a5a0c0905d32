"""One simulated campaign: the loop's own design, evidence and verdict, on made-up readings."""

import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from occamlab import steps
from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.design.policies import candidate_conditions
from occamlab.design.results import Design
from occamlab.errors import OccamlabError
from occamlab.inference.results import Analysis, log_tail_ratio
from occamlab.likelihood.predictor import Readout
from occamlab.models.parameters import Parameters, model_priors
from occamlab.models.registry import build_model
from occamlab.study.plan import Cell, Plan, Run, RunRound
from occamlab.verdict.outcomes import Judgement, Verdict
from occamlab_protocols.conditions import Condition


def simulate_campaign(plan: Plan, cell: Cell, folder: Path) -> Run:
    """Whatever goes wrong is the run's result, so that it is counted."""
    try:
        return SimulatedCampaign(plan, cell, folder).run()
    except Exception as error:
        cause = str(error) if isinstance(error, OccamlabError) else repr(error)
        return Run(cell=cell, verdict="failed", error=cause)


class SimulatedCampaign:
    def __init__(self, plan: Plan, cell: Cell, folder: Path) -> None:
        self._plan, self._cell = plan, cell
        self._campaign = campaign = plan.campaign_for(cell.policy, folder)
        parameters = Parameters(model_priors(campaign, cell.truth))
        normals = self._rng("truth").standard_normal((len(parameters.unknown), 1))
        self._truth = parameters.from_normals(normals)
        for name in plan.fixed.keys() & parameters.rows.keys():
            self._truth[parameters.rows[name]] = plan.fixed[name]
        self._wells: list[Observation] = []
        self._rounds: list[RunRound] = []

    def _rng(self, purpose: str) -> np.random.Generator:
        """The policy has no part in this, so every policy meets the same truths and noise."""
        label = zlib.crc32(f"{self._cell.truth} {purpose}".encode())
        return np.random.default_rng([self._plan.seed, self._cell.number, label])

    def _seed(self, purpose: str) -> int:
        return int(self._rng(f"{purpose} {len(self._rounds)}").integers(2**31))

    def run(self) -> Run:
        campaign, analysis = self._campaign, self._analyze({})
        first: Run | None = None

        def goes_on(verdict: Judgement) -> bool:
            nonlocal first
            if first is None and verdict.verdict != Verdict.RUNNING:
                winner = analysis.best_model if verdict.verdict == Verdict.DECIDED else None
                done = len(self._rounds)
                first = Run(
                    cell=self._cell, verdict=verdict.verdict, winner=winner, stopped_at=done
                )
            return first is None or not self._plan.stop_at_verdict

        while count := self._room():
            conditions, design = self._design(analysis, count)
            if not goes_on(self._judge(analysis, design)):
                break
            self._read(conditions)
            kept = {name: model.checkpoint for name, model in analysis.models.items()}
            analysis = self._analyze(kept | (design.checkpoints if design else {}))
            self._rounds.append(_state(campaign, analysis, self._cell.truth, self._wells))
            if not goes_on(self._judge(analysis, None)):
                break
        first = first or Run(
            cell=self._cell, verdict=Verdict.BUDGET_SPENT, stopped_at=len(self._rounds)
        )
        return first.model_copy(update={"rounds": tuple(self._rounds)})

    def _room(self) -> int:
        """How many conditions the budget leaves for the next plate."""
        if len(self._rounds) == self._plan.rounds:
            return 0
        plate = self._plan.plate
        return self._campaign.affordable(len(self._wells), len(plate.controls), plate.replicates)

    def _judge(self, analysis: Analysis, design: Design | None) -> Judgement:
        done, wells = len(self._rounds), len(self._wells)
        return steps.judge(
            self._campaign, analysis, rounds_done=done, wells_used=wells, next_design=design
        )

    def _analyze(self, checkpoints: dict[str, bytes]) -> Analysis:
        seed = self._seed("evidence")
        return steps.update(
            self._campaign,
            self._wells,
            seed=seed,
            sensitivity=False,
            rough=self._plan.rough,
            checkpoints=checkpoints,
        )

    def _design(self, analysis: Analysis, count: int) -> tuple[Sequence[Condition], Design | None]:
        """A baseline's expected information is of no use here, and is not worked out."""
        campaign, plate, seed = self._campaign, self._plan.plate, self._seed("design")
        if campaign.design.policy == "information":
            design = steps.design(
                campaign, analysis, self._wells, conditions=count, seed=seed, **dict(plate)
            )
            return design.conditions, design
        limits = {name: getattr(plate, name) for name in ("capacity", "one_line", "ranges")}
        rng = np.random.default_rng(seed)
        return candidate_conditions(campaign, self._wells, count, rng, **limits)[1], None

    def _read(self, designed: Sequence[Condition]) -> None:
        campaign, plate, truth = self._campaign, self._plan.plate, self._cell.truth
        line = {"cell_line": designed[0].cell_line} if plate.one_line else {}
        controls = [control.model_copy(update=line) for control in plate.controls]
        conditions = [*controls, *list(designed) * plate.replicates]
        number = len(self._rounds) + 1
        readout, model = Readout(campaign, truth, conditions), build_model(campaign, truth)
        signals = readout.signals(model, self._truth, self._rng(f"cells {number}"))
        values = readout.read(self._truth, signals, self._rng(f"noise {number}"))[:, 0]
        values = np.exp(values) if campaign.noise.on_log_scale else values
        self._wells += (
            Observation(**dict(condition), value=value, plate=f"r{number}", round=number)
            for condition, value in zip(conditions, values, strict=True)
        )


def _state(
    campaign: Campaign, analysis: Analysis, truth: str, wells: Sequence[Observation]
) -> RunRound:
    models = analysis.models
    rival = max((name for name in models if name != truth), key=lambda n: models[n].log_evidence)
    return RunRound(
        wells=len(wells),
        doses={name: sum(well.doses[name] for well in wells) for name in campaign.factors},
        log_bayes_factor=analysis.log_bayes_factor(truth, rival)[0],
        log_tail_ratio=log_tail_ratio(
            models[truth].tail_probability, models[rival].tail_probability
        ),
    )
