"""What every worklist shares: safe names, whole files and the list of reagents."""

import csv
import hashlib
import io
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from occamlab_protocols.spreadsheets.sheets import as_text
from occamlab_protocols.transfers import DilutionPlan, Reagent


def safe_name(plate: str) -> str:
    """Give a name fit for a file or a robot's label. Different plates keep different names."""
    if re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,79}", plate):
        return plate
    words = "-".join(re.findall(r"[A-Za-z0-9]+", plate))[:60] or "plate"
    return f"{words}-{hashlib.sha256(plate.encode()).hexdigest()[:8]}"


def save(folder: Path, plate: str, ending: str, text: str, encoding: str = "utf-8") -> Path:
    """Write one of a plate's files. It appears only when whole, since a robot would run half."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{safe_name(plate)}-{ending}"
    partial = path.with_name(f".{path.name}.part")
    partial.write_bytes(text.encode(encoding))
    return partial.replace(path)


def csv_text(rows: Iterable[Sequence[str]]) -> str:
    """Give rows as the text of a CSV file."""
    stream = io.StringIO()
    csv.writer(stream).writerows(rows)
    return stream.getvalue()


def microlitres(volume_ul: float) -> str:
    """Write a volume with no trailing zeros."""
    return f"{volume_ul:.6f}".rstrip("0").rstrip(".")


def three_figures(value: float) -> str:
    """Write a number to three significant figures, with 1000 as such and not as 1e+03."""
    return f"{float(f'{value:.3g}'):g}"


def strength(plan: DilutionPlan, reagent: Reagent) -> str:
    """Give a stock's concentration with its unit; for any other reagent, nothing."""
    return "; ".join(
        f"{value:g} {plan.units.get(factor, '')}".strip()
        for factor, value in reagent.concentrations.items()
    )


def load_ul(reagent: Reagent) -> str:
    """Give the volume of a reagent to load, rounded up to 0.1 µL."""
    return microlitres(math.ceil(round(reagent.needed_ul * 10, 6)) / 10)


def reagent_rows(plan: DilutionPlan) -> list[list[str]]:
    """Give the table of what to load where, with its header."""
    return [["Reagent", "Labware", "Well", "Load (µL)", "Concentration"]] + [
        [r.name, r.location.labware, r.location.well, load_ul(r), strength(plan, r)]
        for r in plan.reagents
    ]


def save_reagents(folder: Path, plate: str, plan: DilutionPlan) -> Path:
    """Write the table of reagents as a CSV file."""
    rows = [[as_text(cell) for cell in row] for row in reagent_rows(plan)]
    # Excel needs the byte order mark to show the micro sign.
    return save(folder, plate, "reagents.csv", csv_text(rows), "utf-8-sig")
