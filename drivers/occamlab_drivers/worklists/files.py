"""What every worklist shares: safe names, whole files and the list of reagents."""

import csv
import hashlib
import io
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from occamlab_drivers.exports.sheets import as_text
from occamlab_protocols.transfers import DilutionPlan, Reagent


def safe_name(plate: str) -> str:
    """A name fit for a file or a robot's label. Different plates keep different names."""
    if re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,79}", plate):
        return plate
    words = "-".join(re.findall(r"[A-Za-z0-9]+", plate))[:60] or "plate"
    return f"{words}-{hashlib.sha256(plate.encode()).hexdigest()[:8]}"


def save(folder: Path, plate: str, ending: str, text: str, encoding: str = "utf-8") -> Path:
    """A robot would run half a file without complaint, so a file appears only when whole."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{safe_name(plate)}-{ending}"
    partial = path.with_name(f".{path.name}.part")
    partial.write_bytes(text.encode(encoding))
    return partial.replace(path)


def csv_text(rows: Iterable[Sequence[str]]) -> str:
    stream = io.StringIO()
    csv.writer(stream).writerows(rows)
    return stream.getvalue()


def microlitres(volume_ul: float) -> str:
    return f"{volume_ul:.6f}".rstrip("0").rstrip(".")


def reagent_rows(reagents: Iterable[Reagent]) -> list[list[str]]:
    return [["Reagent", "Labware", "Well", "Load (µL)", "Concentration (campaign's units)"]] + [
        [
            reagent.name,
            reagent.location.labware,
            reagent.location.well,
            microlitres(math.ceil(round(reagent.needed_ul * 10, 6)) / 10),
            "; ".join(f"{factor} {value:g}" for factor, value in reagent.concentrations.items()),
        ]
        for reagent in reagents
    ]


def save_reagents(folder: Path, plate: str, reagents: Iterable[Reagent]) -> Path:
    rows = [[as_text(cell) for cell in row] for row in reagent_rows(reagents)]
    # Excel needs the byte order mark to show the micro sign.
    return save(folder, plate, "reagents.csv", csv_text(rows), "utf-8-sig")


def loading(plan: DilutionPlan, reagents: Path) -> str:
    return (
        f"Load the reagents in {reagents.name}, an empty dilutions plate, and the assay plate "
        f"with {plan.start_ul:g} µL in each well that is used."
    )
