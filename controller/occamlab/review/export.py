"""A campaign's record as tidy tables, and its posteriors as files that ArviZ opens."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from sqlmodel import Session, col, select

from occamlab.campaign.model_specs import SimulatorSpec
from occamlab.data.tables.writing import table_rows
from occamlab.display import Table
from occamlab.errors import OccamlabError
from occamlab.inference.engines.registry import ENGINES
from occamlab.inference.results import Analysis
from occamlab.results.analysis_tables import analysis_tables, posterior_variables
from occamlab.review.plates import transfer_log
from occamlab.review.stored_analysis import shown_analysis
from occamlab.store import queries, texts
from occamlab.store.queries import campaign_of
from occamlab.store.reports import campaign_report, events
from occamlab.store.summary import Correction
from occamlab.store.tables import CampaignRow, PlateRow, ReadRow
from occamlab_protocols.spreadsheets.sheets import csv_cell


def write_export(db: Session, row: CampaignRow, out: Path) -> list[Path]:
    """Write a campaign's tables, texts and posteriors. Returns the files.

    Beside a workbook, the other files take its name; in a folder they have their own.
    """
    tables, in_workbook = _tidy_tables(db, row), out.suffix.lower() == ".xlsx"
    folder, prefix = (out.parent, f"{out.stem}-") if in_workbook else (out, "")
    written = [out] if in_workbook else [out / f"{name}.csv" for name in tables]
    analysis = shown_analysis(db, row, draws=True)
    files = {folder / f"{prefix}{name}": text for name, text in _sources(db, row, analysis).items()}
    if taken := [str(path) for path in (*written, *files) if path.exists()]:
        raise OccamlabError(f"{taken[0]} would be overwritten; choose another --out")
    folder.mkdir(parents=True, exist_ok=True)
    if in_workbook:
        _write_workbook(tables, out)
    else:
        for table, path in zip(tables.values(), written, strict=True):
            _write_csv(table, path)
    for path, text in files.items():
        path.write_bytes(text.encode())
    posteriors = _write_posteriors(analysis, folder, f"{prefix}posterior") if analysis else []
    return [*written, *files, *posteriors]


def _sources(db: Session, row: CampaignRow, analysis: Analysis | None) -> dict[str, str]:
    """Every version of the campaign file with its model files, and the simulators last used."""
    files: dict[str, str] = {}
    for version in texts.versions(db, row.id):
        mark = "" if version.version == row.text_version else f"version-{version.version}-"
        sources = {"campaign.toml": version.text} | version.code
        files |= {mark + _file_name(name): text for name, text in sources.items()}
    for name, model in campaign_of(row).models.items():
        if analysis and isinstance(model, SimulatorSpec):
            from occamlab.numerics.checkpoint import section_of

            code = str(section_of(analysis.models[name].checkpoint, "simulator").get("code", ""))
            files |= {_file_name(model.source): code} if code else {}
    return files


def _file_name(path: str) -> str:
    return re.sub(r"[\\/:]+", "-", path).lstrip(".-")


def _tidy_tables(db: Session, row: CampaignRow) -> dict[str, Table]:
    """``observations`` holds the wells that the evidence rests on; ``readings`` holds all, raw."""
    campaign, report = campaign_of(row), campaign_report(db, row)
    return {
        "observations": list(table_rows(queries.observations(db, row.id), campaign)),
        "evidence": list(_evidence(db, row)),
        **analysis_tables(shown_analysis(db, row), report.warnings),
        "transfers": list(_transfers(db, row, list(campaign.factors))),
        "readings": list(_readings(db, row)),
        "amendments": [
            ("version", "at", "by", "reason", "change", "plates_seen"),
            *(
                (a.version, a.at, a.by, a.reason, change, " ".join(a.plates_seen))
                for a in report.amendments
                for change in a.changes
            ),
        ],
        "corrections": [
            tuple(Correction.model_fields),
            *(tuple(dict(correction).values()) for correction in report.corrections),
        ],
        "events": [
            ("at", "plate", "kind", "message", "by"),
            *((e.at, e.plate, e.kind, e.message, e.by) for e in events(db, campaign=row.name)),
        ],
    }


def _evidence(db: Session, row: CampaignRow) -> Iterator[Sequence[Any]]:
    figures: tuple[str, ...] = ("log_evidence", "log_evidence_se", "probability")
    figures += ("tail_probability",) if ENGINES[row.engine].gives_tail_probability else ()
    yield (
        "round",
        "revision",
        "at",
        "wells",
        "seed",
        "model",
        *figures,
        "version",
        "log_evidence_later",
    )
    for r in queries.revisions(db, row.id):
        later = ((r.later or {}).get("evidence") or {}).get("log_evidence", {})
        for name, model in r.models.items():
            yield (
                r.round,
                r.data_version,
                r.at,
                r.wells,
                row.seed,
                name,
                *(model.get(key) for key in figures),
                r.text_version,
                later.get(name),
            )


def _transfers(db: Session, row: CampaignRow, factors: Sequence[str]) -> Iterator[Sequence[Any]]:
    columns = ("source", "destination", "volume_ul", "pipette", "begun_at", "finished_at")
    yield ("round", "plate", *columns, *factors)
    for plate in queries.plates(db, row.id):
        for step in transfer_log(db, plate)[1]:
            carried = (step.carried.get(factor, 0.0) for factor in factors)
            yield (plate.round, plate.name, *(getattr(step, c) for c in columns), *carried)


def _readings(db: Session, row: CampaignRow) -> Iterator[Sequence[Any]]:
    columns = ("well", "channel", "value", "marker")
    yield ("round", "plate", "at", *columns, "withdrawn_at", "time_s")
    query = select(ReadRow, PlateRow).join(PlateRow).where(PlateRow.campaign_id == row.id)
    for read, plate in db.exec(query.order_by(col(ReadRow.id))):
        for reading in read.readings:
            yield (
                plate.round,
                plate.name,
                read.at,
                *(reading[key] for key in columns),
                read.withdrawn_at,
                reading.get("time_s"),
            )


def _plain(cells: Iterable[Any]) -> list[Any]:
    def plain(cell: Any) -> Any:
        if isinstance(cell, bool):
            return str(cell).lower()
        return cell.isoformat(timespec="seconds") if isinstance(cell, datetime) else cell

    return [plain(cell) for cell in cells]


def _write_csv(table: Table, path: Path) -> None:
    # The byte-order mark makes Excel read µ rightly.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerows(
            ["" if cell is None else csv_cell(cell) for cell in _plain(cells)] for cells in table
        )


def _write_workbook(tables: Mapping[str, Table], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    workbook = Workbook(write_only=True)
    for name, table in tables.items():
        sheet = workbook.create_sheet(name)
        for values in table:
            cells = _plain(values)
            for index, value in enumerate(cells):
                if isinstance(value, str):
                    cells[index] = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
                    cells[index].data_type = "s"  # Text that starts with = is still text.
            sheet.append(cells)
    workbook.save(path)


def _write_posteriors(analysis: Analysis, folder: Path, stem: str) -> list[Path]:
    """One netCDF file a model, in ArviZ's layout. The draws are resampled, and form one chain."""
    import h5netcdf

    paths = []
    for index, (name, model) in enumerate(analysis.models.items(), start=1):
        if not (variables := posterior_variables(model)):
            continue
        label = re.sub(r"[^\w-]+", "_", name, flags=re.ASCII)
        paths.append(folder / f"{stem}-{index}-{label}.nc")
        with h5netcdf.File(paths[-1], "w") as file:
            group = file.create_group("posterior")
            group.attrs.update(inference_library="occamlab", model=name)
            count = min(len(model.draws[parameter]) for parameter in variables.values())
            group.dimensions = {"chain": 1, "draw": count}
            for axis, size in group.dimensions.items():
                group.create_variable(axis, (axis,), int, data=list(range(size.size)))
            for variable_name, parameter in variables.items():
                draws = model.draws[parameter]
                variable = group.create_variable(
                    variable_name, ("chain", "draw"), float, data=[draws]
                )
                variable.attrs["long_name"] = parameter
    return paths
