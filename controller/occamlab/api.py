"""The jobs that need no bench, as functions. Numerical libraries load when one is first called."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from occamlab import steps
from occamlab.campaign.examples import example_folder
from occamlab.campaign.schema import Campaign, CampaignSettings, DesignSettings
from occamlab.data.inputs import TableLike, as_campaign, as_observations, with_options
from occamlab.data.planned import planned_measurements
from occamlab.data.tables.writing import table_rows
from occamlab.design.results import Design
from occamlab.errors import InputError, OccamlabError, writing_to
from occamlab.hints import File, Progress
from occamlab.inference.engines.registry import versions
from occamlab.results.findings import Findings, findings_of
from occamlab.review import api as review
from occamlab.verdict.prior_range import outside_priors


def analyze(
    campaign: Campaign | File,
    table: TableLike,
    *,
    seed: int | None = None,
    engine: str | None = None,
    sensitivity: bool = True,
    report: File | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    progress: Progress | None = None,
    cluster: str | None = None,
) -> Findings:
    """Compare the models on data already in hand, and return the ``Findings``.

    ``table`` is a file's path, a pandas DataFrame, or a list of ``Observation``. ``columns``,
    ``decimal`` and ``sheet`` say how to read it. ``seed`` and ``engine`` default to the campaign's.
    ``sensitivity`` also finds how the result depends on the priors, on single plates and on the
    outer wells, and tries repairs when no model fits. ``report`` names an HTML file to write.
    ``cluster`` is a Dask scheduler's address, for simulators.
    """
    campaign = with_options(as_campaign(campaign), CampaignSettings, seed=seed, engine=engine)
    observations, remarks = as_observations(campaign, table, columns, decimal, sheet)
    out = None if report is None else review.report_path(report)

    analysis = steps.update(
        campaign,
        observations,
        seed=campaign.seed,
        sensitivity=sensitivity,
        progress=progress,
        cluster=cluster,
    )
    fields = dict(analysis) | dict(steps.judge_evidence(campaign, analysis))
    outside = outside_priors(campaign, observations)
    fields["warnings"] = (*remarks, *([str(outside)] if outside else []), *analysis.warnings)
    findings = findings_of(campaign, observations, fields)
    if out:
        from occamlab.results.report_data import ReportData
        from occamlab.review.report import Report

        data = ReportData(campaign, findings, observations)
        with writing_to(out):
            Report(data, findings.verdict, findings.reason, versions(campaign.engine)).save(
                out, None, progress
            )
    return findings


def propose(
    campaign: Campaign | File,
    table: TableLike | None = None,
    *,
    wells: int | None = None,
    seed: int | None = None,
    engine: str | None = None,
    policy: str | None = None,
    utility: str | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    progress: Progress | None = None,
    cluster: str | None = None,
    lab: File | None = None,
    plate: str | None = None,
    worklist: File | None = None,
) -> Design:
    """Design the next plate, given any data. Options default to the campaign's.

    With a ``lab`` file the plate is one that the lab can make, at its prices, and ``wells`` counts
    replicates and controls too. The result then also has the ``plate``'s name, its ``wells``, the
    ``stock_ul`` that it takes and its ``cost``. ``worklist`` names a folder for the pipetting
    sheet, or a robot's worklist, and for a table to fill in; the result lists these ``files``.
    """
    if lab is None and (plate is not None or worklist is not None):
        raise OccamlabError("a plate's name and its worklist need the stocks; give a lab file too")
    campaign = with_options(as_campaign(campaign), CampaignSettings, seed=seed, engine=engine)
    design = with_options(
        campaign.design, DesignSettings, wells=wells, policy=policy, utility=utility
    )
    campaign = campaign.model_copy(update={"design": design})
    observations, remarks = as_observations(campaign, table, columns, decimal, sheet)
    if progress:
        for remark in remarks:
            progress(remark)
    limits, folder = {"conditions": design.wells}, None if worklist is None else Path(worklist)
    if lab is not None:
        from occamlab.bench import proposals

        constraints = proposals.constraints_for(campaign, lab, wells, worklists=bool(folder))
        limits = {"conditions": constraints.campaign.design.wells, **constraints.limits()}
        plate = proposals.plate_name(campaign, observations, plate, folder)

    analysis = steps.update(
        campaign,
        observations,
        seed=campaign.seed,
        sensitivity=False,
        progress=progress,
        cluster=cluster,
    )
    chosen = steps.design(
        campaign,
        analysis,
        observations,
        seed=campaign.seed,
        progress=progress,
        cluster=cluster,
        **limits,
    )
    if plate:
        proposal = proposals.make_proposal(constraints, chosen, plate, folder)
        return proposal._with_table(list(table_rows(proposal.wells, campaign)))
    readings = planned_measurements(campaign, chosen.conditions, chosen.times or None)
    return chosen._with_table(list(table_rows(readings, campaign)))


def check(campaign: Campaign | File, lab: File | None = None) -> list[str]:
    """Validate a campaign, and a lab for it. Returns notes; raises OccamlabError on a problem.

    It answers within a minute. If the models are too slow for that, a note says what is rougher.
    """
    from occamlab.bench.model_checks import check_deadline, model_notes
    from occamlab.lab import load_lab

    deadline, failures = check_deadline(), []
    try:
        campaign = as_campaign(campaign)
    except InputError as error:
        failures.append(str(error))
    try:
        bench = None if lab is None else load_lab(lab)
    except InputError as error:
        failures.append(str(error))
    if failures or not isinstance(campaign, Campaign):
        raise OccamlabError("\n".join(failures))

    methods = steps.Methods()
    notes = model_notes(campaign, methods)
    if bench:
        from occamlab.bench.preflight import preflight

        notes += preflight(campaign, bench, methods=methods, deadline=deadline)
    return notes


def init(folder: File, example: str = "knockdown") -> list[Path]:
    """Write an example's commented files into a folder. Overwrites nothing."""
    copies = {Path(folder, path.name): path for path in sorted(example_folder(example).glob("*.*"))}
    if taken := [str(target) for target in copies if target.exists()]:
        raise OccamlabError(f"{' and '.join(taken)} would be overwritten; choose another folder")
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        for target, source in copies.items():
            shutil.copyfile(source, target)
    except OSError as error:
        raise OccamlabError(f"cannot write in {folder}: {error.strerror}") from None
    return list(copies)
