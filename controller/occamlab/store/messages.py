"""Keeping the actions of the messages that rows hold.

A message's own column has its plain sentence. The row's ``actions`` column has the spans, under
the column's name, or for an item of a list under a name such as ``flags.0``.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from sqlalchemy import event
from sqlalchemy.orm.attributes import set_committed_value

from occamlab_protocols.messages import Message, spans_of

_Row = TypeVar("_Row")


def holds_messages(*columns: str) -> Callable[[type[_Row]], type[_Row]]:
    """Make a table save and load the actions in these columns, each a text or a list of texts."""

    def save(_mapper: Any, _connection: Any, row: Any) -> None:
        texts = {}
        for column in columns:
            if isinstance(held := getattr(row, column), str):
                texts[column] = held
            else:
                texts |= {f"{column}.{index}": text for index, text in enumerate(held)}
        spans = {key: [*map(list, spans_of(text))] for key, text in texts.items()}
        row.actions = {key: found for key, found in spans.items() if found}

    def load(row: Any, *_: Any) -> None:
        for key, spans in row.actions.items():
            column, _dot, index = key.partition(".")
            held = getattr(row, column)
            if index:
                held[int(index)] = Message(held[int(index)], spans)
            else:
                set_committed_value(row, column, Message(held, spans))

    def register(table: type[_Row]) -> type[_Row]:
        for name in ("before_insert", "before_update"):
            event.listen(table, name, save)
        for name in ("load", "refresh"):
            event.listen(table, name, load, restore_load_context=True)
        return table

    return register
