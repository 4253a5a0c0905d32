"""A study from its options to its summary and figures."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from itertools import product, takewhile
from typing import Any, cast, get_args

from occamlab.campaign.model_specs import SimulatorSpec
from occamlab.campaign.schema import (
    Budget,
    Campaign,
    CampaignSettings,
    DesignSettings,
    Policy,
)
from occamlab.data.inputs import as_campaign, with_options
from occamlab.errors import InputError, OccamlabError, Problem, suggest, writing_to
from occamlab.hints import File, Progress
from occamlab.study.plan import Plan, PlateSetup, Run, RunKey
from occamlab.study.record import open_record
from occamlab.study.summary import Band, Study, calibration, summarise


def run_study(
    campaign: Campaign | File,
    folder: File,
    *,
    runs: int = 20,
    truths: Sequence[str] = (),
    policies: Sequence[str] = (),
    fixed: Mapping[str, float] | None = None,
    lab: File | None = None,
    rounds: int | None = None,
    wells: int | None = None,
    utility: str | None = None,
    seed: int | None = None,
    engine: str | None = None,
    stop_at_verdict: bool = False,
    rough: bool = False,
    minutes: float | None = None,
    processes: int | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """Simulate ``runs`` campaigns for each true model and policy; by default, all of them.

    Results and figures go to ``folder``, and the same call resumes. True values are drawn from the
    priors, unless ``fixed``. ``lab`` adds its replicates and controls, and gives the readings if
    its ``[simulation]`` describes a bench. No run begins after ``minutes``. Other options default
    to the campaign's.
    """
    from occamlab.study.figures import save_figures
    from occamlab.study.workers import run_all

    deadline = time.monotonic() + 60 * (math.inf if minutes is None else minutes)
    campaign = with_options(as_campaign(campaign), CampaignSettings, seed=seed, engine=engine)
    design = with_options(campaign.design, DesignSettings, wells=wells, utility=utility)
    campaign = campaign.model_copy(update={"design": design})
    truths = list(dict.fromkeys(truths or campaign.models))
    policies = list(dict.fromkeys(policies or get_args(Policy)))
    counts = {"runs": runs, "processes": 1 if processes is None else processes}
    if problems := list(_problems(campaign, truths, policies, fixed or {}, counts)):
        raise InputError("the options", problems)
    with_options(campaign.budget, Budget, rounds=rounds)
    plan = plan_study(
        campaign, lab, rounds, fixed=fixed or {}, stop_at_verdict=stop_at_verdict, rough=rough
    )

    arms = list(product(truths, policies))
    # By number first, so that a study cut short has about as many runs in every arm.
    cells = [
        RunKey(truth=t, policy=cast(Policy, p), number=n) for n in range(runs) for t, p in arms
    ]
    with writing_to(folder) as path, open_record(path, plan) as record:
        plan = record.plan
        left = [cell for cell in cells if cell not in record.runs]
        timely = takewhile(lambda _: time.monotonic() < deadline, left)
        ended = run_all(plan, timely, campaign.folder, cluster, processes) if left else ()
        for done, run in enumerate(ended, start=len(cells) - len(left) + 1):
            record.add(run)
            if progress:
                where = f"{run.cell.truth} true, {run.cell.policy}"
                progress(f"{done} of {len(cells)} runs; the last ({where}): {run.verdict}")
        made = [record.runs[cell] for cell in cells if cell in record.runs]
        by_arm = [[run for run in made if (run.cell.truth, run.cell.policy) == arm] for arm in arms]
        by_arm = [arm_runs for arm_runs in by_arm if arm_runs]
        study = Study(
            name=campaign.name,
            engine=campaign.engine,
            threshold=campaign.stopping.threshold,
            unfinished=len(cells) - len(made),
            arms=tuple(summarise(plan, arm_runs) for arm_runs in by_arm),
            calibration=_calibration(campaign, plan, made),
        )
        (path / "summary.json").write_text(study.model_dump_json(indent=2), "utf-8")
        save_figures(study, by_arm, path)
    return study


def plan_study(campaign: Campaign, lab: File | None, rounds: int | None, **options: Any) -> Plan:
    """Gather what the runs share. ``options`` are further fields of the plan.

    This also tries the engine and each simulator, so that a slip does not fail every run.
    """
    from occamlab.lab import load_lab
    from occamlab.lab.constraints import lab_constraints
    from occamlab.models.registry import build_model
    from occamlab.steps import check_simulators
    from occamlab.study.benches import check_bench, describes_bench

    check_simulators(campaign)
    plate, document = PlateSetup(), None
    if lab is not None:
        loaded = load_lab(lab)
        plate = PlateSetup(**lab_constraints(campaign, loaded).limits())
        if describes_bench(loaded):
            check_bench(campaign, loaded, options["fixed"])
        if describes_bench(loaded) or campaign.variation is not None or plate.series:
            document = loaded.document
    code = campaign.code | {
        spec.source: text
        for name, spec in campaign.models.items()
        if isinstance(spec, SimulatorSpec) and (text := build_model(campaign, name).code)
    }
    return Plan(
        campaign=campaign.text,
        code=code,
        seed=campaign.seed,
        engine=campaign.engine,
        design=campaign.design,
        rounds=rounds or campaign.most_rounds,
        plate=plate,
        lab=document,
        **options,
    )


def _calibration(
    campaign: Campaign, plan: Plan, runs: Sequence[Run]
) -> dict[str, tuple[Band, ...]]:
    """Probabilities can be checked only where models and parameters are as likely as stated."""
    equally_likely = len({spec.prior_weight for spec in campaign.models.values()}) == 1
    every_model = {run.cell.truth for run in runs} == campaign.models.keys()
    fixes_parameters = any(
        plan.fixed.keys() & spec.priors.keys() for spec in campaign.models.values()
    )
    if fixes_parameters or not (equally_likely and every_model):
        return {}
    policies = dict.fromkeys(run.cell.policy for run in runs)
    return {name: calibration(r for r in runs if r.cell.policy == name) for name in policies}


def _problems(
    campaign: Campaign,
    truths: Sequence[str],
    policies: Sequence[str],
    fixed: Mapping[str, float],
    counts: Mapping[str, int],
) -> Iterator[Problem]:
    from occamlab.models.parameters import model_priors

    if len(campaign.models) < 2:
        raise OccamlabError(f"{campaign.name} has one model, and a study compares rivals")
    names = {name for model in campaign.models for name in model_priors(campaign, model)}
    for option, given, known in (
        ("truth", truths, list(campaign.models)),
        ("policy", policies, get_args(Policy)),
        ("fix", fixed, sorted(names)),
    ):
        for name in (name for name in given if name not in known):
            hint = suggest(name, known) or f"; choose among {', '.join(known[:12])}"
            yield Problem(option, f"there is no {name!r}{hint}")
    for name in (name for name, value in fixed.items() if not math.isfinite(value)):
        yield Problem("fix", f"{name} must be a finite number")
    yield from (Problem(name, "must be 1 or more") for name, count in counts.items() if count < 1)
