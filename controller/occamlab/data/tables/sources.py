"""Where a table comes from: a file, or a pandas DataFrame that the caller has made."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any, Protocol

from occamlab.errors import InputError, Problem
from occamlab.hints import File
from occamlab_protocols.spreadsheets import limits
from occamlab_protocols.spreadsheets.cells import DecimalMark, Numbers
from occamlab_protocols.spreadsheets.errors import ExportError
from occamlab_protocols.spreadsheets.sheets import Sheet, chosen_sheets, trim
from occamlab_protocols.spreadsheets.workbooks import cell_text


class DataFrame(Protocol):
    """A pandas DataFrame, described without importing pandas."""

    def itertuples(self, index: bool = ..., name: None = ...) -> Any:
        """Iterate over the rows."""


def is_frame(table: object) -> bool:
    """Tell whether something is a DataFrame. Whoever made one has already imported pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(table, pandas.DataFrame)


def source_name(table: File | DataFrame) -> str:
    """Return what messages call a table."""
    return "the DataFrame" if is_frame(table) else str(table)


@contextmanager
def opened(path: File) -> Iterator[bytes]:
    """Give a file's bytes. Whatever then proves unreadable is reported under the file's name."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(limits.MAX_BYTES + 1)
    except OSError as error:
        raise InputError(str(path), [Problem("", f"cannot be read: {error.strerror}")]) from None
    with _reported(str(path)):
        yield data


@contextmanager
def opened_sheets(
    table: File | DataFrame, decimal: DecimalMark | None, sheet: str | None = None
) -> Iterator[list[Sheet]]:
    """Give the sheets of a file or a DataFrame, and report what is unreadable under its name."""
    if isinstance(table, str | os.PathLike):
        with opened(table) as data:
            yield chosen_sheets(data, decimal, sheet)
    else:
        with _reported(source_name(table)):
            yield [_frame_sheet(table, decimal)]


@contextmanager
def _reported(source: str) -> Iterator[None]:
    try:
        yield
    except ExportError as error:
        raise InputError(source, [Problem("", str(error))]) from None


@dataclass(frozen=True)
class _FrameSheet(Sheet):
    """A DataFrame's cells, in which a row is found by its index."""

    index: tuple[object, ...] = ()

    def place(self, row: int) -> str:
        return f"index {self.index[row - 1]}" if row else "the column names"


def _frame_sheet(frame: Any, decimal: DecimalMark | None) -> Sheet:
    limits.check_size(len(frame), limits.MAX_ROWS, "rows")
    limits.check_extent(len(frame), frame.size)
    frame = _unpivoted(frame)
    index = tuple(frame.index)
    # An index that has a name, such as the wells or the doses, is a column like any other.
    if levels := [n for n in frame.index.names if n is not None and n not in frame.columns]:
        frame = frame.reset_index(level=levels)
    rows = [[_title(name) for name in frame.columns]]
    gaps = frame.isna().itertuples(index=False, name=None)
    for values, absent in zip(frame.itertuples(index=False, name=None), gaps, strict=True):
        rows.append(["" if gap else _text(v) for v, gap in zip(values, absent, strict=True)])
    if not any(rows[0]):
        raise ExportError("it has no named columns; give it one for each factor, and `value`")
    return _FrameSheet("", rows, [], Numbers(rows, "", decimal), index=index)


def _unpivoted(frame: Any) -> Any:
    """Undo ``pivot(index=..., columns="time")``, whose headers are like ``("value", 5)``.

    Joined into ``value 5``, such headers would lose what they mean, and pass for replicates.
    """
    first, *levels = frame.columns.names
    if first is None and levels and all(levels) and all(frame.index.names):
        return frame.stack(levels, future_stack=True).dropna(how="all")
    return frame


def _title(name: object) -> str:
    """A column's name as a header. pandas calls a column that had no header ``Unnamed: 2``."""
    parts = [_text(part) for part in (name if isinstance(name, tuple) else (name,))]
    parts = [part for part in parts if part and not re.match(r"Unnamed: \d", part)]
    return parts[0] if len(parts) == 1 else " ".join(parts)


def _text(value: Any) -> str:
    if isinstance(value, Decimal):
        value = float(value)  # As text, 1.234 could be taken for a thousand.
    is_numpy_number = type(value).__module__ == "numpy" and getattr(value, "ndim", 1) == 0
    return trim(cell_text(value.item() if is_numpy_number else value))
