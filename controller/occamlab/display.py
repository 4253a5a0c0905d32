"""How results show themselves at a prompt and in a notebook, and become pandas DataFrames."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from occamlab.extras import require
from occamlab_protocols.values import Value

if TYPE_CHECKING:
    from pandas import DataFrame

# A header, and then the rows.
Table = list[Sequence[Any]]

_MOST_ROWS = 24
_Held = TypeVar("_Held")


@dataclass(frozen=True)
class Attached(Generic[_Held]):
    """What a result keeps beside its fields. It is not stored, and no comparison sees it."""

    value: _Held | None = field(default=None, compare=False)


class Displayed(Value):
    """A result that prints as a headline, to which a notebook adds a table and some notes."""

    def _headline(self) -> str:
        raise NotImplementedError

    def _table(self) -> Table:
        raise NotImplementedError

    def _notes(self) -> Iterable[str]:
        return ()

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._headline()}>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        header, *rows = self._table()
        notes = list(self._notes())
        if len(rows) > _MOST_ROWS:
            notes.insert(0, f"These are {_MOST_ROWS} of {len(rows):,} rows; to_frame() gives all.")
        body = "".join(_row("td", cells) for cells in rows[:_MOST_ROWS])
        paragraphs = (f'<p style="white-space: pre-wrap">{escape(note)}</p>' for note in notes)
        # The classes keep MathJax from typesetting users' text that has dollar signs.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><strong>{escape(self._headline())}</strong></p>"
            f"<table><thead>{_row('th', header)}</thead><tbody>{body}</tbody></table>"
            f"{''.join(paragraphs)}</div>"
        )


def _row(tag: str, cells: Sequence[Any]) -> str:
    texts = (f"{c:.4g}" if isinstance(c, float) else "" if c is None else str(c) for c in cells)
    return f"<tr>{''.join(f'<{tag}>{escape(text)}</{tag}>' for text in texts)}</tr>"


def data_frame(table: Table) -> "DataFrame":
    """Make a DataFrame of a table. A column with nothing in it holds NaN, and can take numbers."""
    require("pandas", "A DataFrame")
    import pandas

    header, *rows = table
    cells = [[float("nan") if cell in (None, "") else cell for cell in row] for row in rows]
    return pandas.DataFrame(cells, columns=list(header))
