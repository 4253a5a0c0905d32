"""One simulated campaign: the loop's own design, evidence and verdict, on made-up readings."""

import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from occamlab import steps
from occamlab.campaign.schema import Campaign
from occamlab.data.observations import Observation
from occamlab.design.policies import policy_for
from occamlab.design.read_times import baseline_times
from occamlab.design.request import PlateRequest
from occamlab.design.results import Design
from occamlab.errors import OccamlabError
from occamlab.inference.results import Analysis, log_tail_ratio
from occamlab.study.benches import ReadPlate, bench_for
from occamlab.study.plan import Plan, Run, RunKey, RunRound
from occamlab.verdict.outcomes import Judgement, Verdict
from occamlab_protocols.conditions import Condition


def simulate_campaign(plan: Plan, cell: RunKey, folder: Path) -> Run:
    """Simulate one run of a study. Whatever goes wrong is its result, so that it is counted."""
    try:
        return SimulatedCampaign(plan, cell, folder).run()
    except Exception as error:
        cause = str(error) if isinstance(error, OccamlabError) else repr(error)
        return Run(cell=cell, verdict="failed", error=cause)


class SimulatedCampaign:
    """One run of a study. ``folder`` is where the campaign's simulators are.

    The true model is one of the campaign's. To try a truth that is not among the candidates, give
    as ``truths`` a copy of the campaign that has it.
    """

    def __init__(
        self, plan: Plan, cell: RunKey, folder: Path, truths: Campaign | None = None
    ) -> None:
        self._plan, self._cell = plan, cell
        self._campaign = plan.campaign_for(cell.policy, folder)
        self._bench = bench_for(plan, truths or self._campaign, cell.truth, self._rng)
        self._plates: list[ReadPlate] = []
        self._rounds: list[RunRound] = []

    @property
    def observations(self) -> list[Observation]:
        """Everything that has been read so far."""
        return [observation for plate in self._plates for observation in plate.observations]

    @property
    def _wells(self) -> list[Condition]:
        return [well for plate in self._plates for well in plate.wells]

    def _rng(self, purpose: str) -> np.random.Generator:
        """The policy has no part in this, so every policy meets the same truths and noise."""
        label = zlib.crc32(f"{self._cell.truth} {purpose}".encode())
        return np.random.default_rng([self._plan.seed, self._cell.number, label])

    def _seed(self, purpose: str) -> int:
        return int(self._rng(f"{purpose} {len(self._rounds)}").integers(2**31))

    def run(self) -> Run:
        """Design, read and analyse plates until the budget, or the plan's verdict, ends the run."""
        campaign, analysis = self._campaign, self._analyze({})
        first: Run | None = None

        def goes_on(verdict: Judgement) -> bool:
            nonlocal first
            if first is None and verdict.verdict != Verdict.RUNNING:
                first = self._outcome(analysis, verdict)
            return first is None or not self._plan.stop_at_verdict

        while count := self._room():
            conditions, design = self._design(analysis, count)
            if not goes_on(self._judge(analysis, design)):
                break
            number = len(self._plates) + 1
            rng = self._rng(f"times {number}")
            times = design.times if design else baseline_times(campaign, rng)
            series = design.series if design else None
            self._plates.append(self._bench.read(conditions, number, times, series))
            kept = {name: model.checkpoint for name, model in analysis.models.items()}
            analysis = self._analyze(kept | (design.checkpoints if design else {}))
            self._rounds.append(self._state(analysis))
            if not goes_on(self._judge(analysis, None)):
                break
        if first is None:
            last = steps.judge_evidence(self._campaign, analysis)
            if last.verdict == Verdict.RUNNING:
                reason = f"No further plate fits the budget. {last.reason}"
                last = Judgement(verdict=Verdict.BUDGET_SPENT, reason=reason)
            first = self._outcome(analysis, last)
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
            self.observations,
            seed=seed,
            sensitivity=False,
            rough=self._plan.rough,
            checkpoints=checkpoints,
        )

    def _design(self, analysis: Analysis, count: int) -> tuple[Sequence[Condition], Design | None]:
        """A baseline's expected information is of no use here, and is left out where it can be."""
        campaign, plate, seed = self._campaign, self._plan.plate, self._seed("design")
        if campaign.design.policy == "information" or plate.series:
            design = steps.design(
                campaign, analysis, self.observations, conditions=count, seed=seed, **dict(plate)
            )
            return design.conditions, design
        policy = policy_for(campaign, PlateRequest(conditions=count, seed=seed, **dict(plate)))
        plates_done = len({well.round for well in self.observations})
        return policy.candidates(plates_done, np.random.default_rng(seed))[1], None

    def _state(self, analysis: Analysis) -> RunRound:
        """A truth that is not among the candidates gives its place to the best of them."""
        models, wells, plates = analysis.models, self._wells, self._plates
        truth = self._cell.truth if self._cell.truth in models else analysis.best_model
        rival = max(
            (name for name in models if name != truth), key=lambda name: models[name].log_evidence
        )
        log_bayes_factor, error = analysis.log_bayes_factor(truth, rival)
        return RunRound(
            wells=len(wells),
            doses={name: sum(w.doses[name] for w in wells) for name in self._campaign.factors},
            stock_ul={name: sum(p.stock_ul[name] for p in plates) for name in plates[0].stock_ul},
            log_bayes_factor=log_bayes_factor,
            log_bayes_factor_se=error,
            log_tail_ratio=log_tail_ratio(
                models[truth].tail_probability, models[rival].tail_probability
            ),
            fit_p_values={name: model.fit.p_values for name, model in models.items()},
            unconverged=tuple(name for name, model in models.items() if not model.converged),
        )

    def _outcome(self, analysis: Analysis, verdict: Judgement) -> Run:
        best, truth = analysis.best_model, analysis.models.get(self._cell.truth)
        return Run(
            cell=self._cell,
            verdict=verdict.verdict,
            reason=verdict.reason,
            winner=best if verdict.verdict == Verdict.DECIDED else None,
            best_model=best,
            best_probability=analysis.models[best].probability,
            truth_probability=truth.probability if truth else 0.0,
            parameters=self._bench.parameters,
            stopped_at=len(self._rounds),
        )
