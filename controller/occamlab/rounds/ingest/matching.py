"""Which plate a reader's export is for, by the file's name and the names and barcodes inside it."""

import re
from collections.abc import Iterable, Iterator

from occamlab.store import queries
from occamlab.store.database import Transaction
from occamlab.store.states import AWAITING_READ
from occamlab.store.tables import PlateRow
from occamlab_drivers.exports import Export
from occamlab_protocols.messages import Action, compose
from occamlab_protocols.spreadsheets.errors import ExportError


def match_plates(
    db: Transaction,
    export: Export,
    file_name: str,
    *,
    plate: str | None,
    block: str | None,
    unattended: bool,
    insist: bool,
) -> Iterator[tuple[PlateRow, Export]]:
    """Each plate that the file is for, with its part of the file. Raises ExportError if unsure.

    ``plate`` is a person's choice, which the file must not contradict unless they ``insist``.
    """
    known = queries.plate_names(db)
    parts = [export.on_plate(name) for name in ([block] if block else export.plates)]
    inside = [named(known, (n for each in part.blocks for n in each.names)) for part in parts]
    if len(parts) > 1:
        chosen = [
            (names.pop(), part)
            for names, part in zip(inside, parts, strict=True)
            if len(names) == 1 and (plate is None or plate in names)
        ]
        if not chosen or len({name for name, _ in chosen}) < len(chosen):
            raise ExportError(
                compose(
                    f"it holds several plates ({', '.join(export.plates)}); ",
                    Action.INGEST,
                    " it with ",
                    Action.BLOCK,
                    " for the one to take, and ",
                    Action.PLATE,
                    " for the plate that it is",
                )
            )
        yield from ((queries.plate_named(db, name), part) for name, part in chosen)
        return
    in_title = named(known, [file_name])
    if plate:
        row = queries.plate_named(db, plate)
        # The name of a file that holds several plates need not speak for each of them.
        says = {"barcode or label inside": inside[0]}
        says |= {"name": in_title} if len(export.plates) == 1 else {}
        for where, names in says.items():
            if names and plate not in names and not insist:
                raise ExportError(
                    compose(
                        f"its {where} is that of {' and '.join(sorted(names))}, not {plate}; give "
                        "it to that plate, or ",
                        Action.INSIST,
                        f" if it really is the read of {plate}",
                    )
                )
        yield row, parts[0]
        return
    names = inside[0] | in_title
    awaited = [row.name for row in queries.open_plates(db) if row.state in AWAITING_READ]
    if not names and not unattended and len(awaited) == 1:
        names = set(awaited)
    if len(names) != 1:
        cause = f"it names {' and '.join(sorted(names))}" if names else "it names no plate of ours"
        raise ExportError(
            compose(
                f"{cause}; put the plate's name in the file's name, or ",
                Action.INGEST,
                " it with ",
                Action.PLATE,
                f" (waiting for an export: {', '.join(awaited) or 'none'})",
            )
        )
    yield queries.plate_named(db, names.pop()), parts[0]


def named(known: Iterable[str], texts: Iterable[str]) -> set[str]:
    """The plates that the texts name as whole words: bmp-r1 is not in bmp-r10 or bmp-r1b."""

    def words(text: str) -> str:
        return f"-{re.sub(r'[^a-z0-9]+', '-', text.lower())}-"

    spelt = {name: words(name) for name in known if ":" not in name}
    found = set()
    for text in map(words, set(texts)):
        for name in sorted(spelt, key=len, reverse=True):
            if spelt[name] in text:
                found.add(name)
                text = text.replace(spelt[name], "--")
    return found
