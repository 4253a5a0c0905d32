"""Small exports in the shapes that readers write. A well's value tells where it belongs."""

import io

import openpyxl

from occamlab_drivers.exports import read_export

LETTERS = "ABCDEFGHIJKLMNOP"


def value(well, base=0):
    return base + 100 * (LETTERS.index(well[0]) + 1) + int(well[1:]) + 0.25


def plate(base=0, rows="ABCDEFGH", columns=range(1, 13)):
    return {f"{r}{c}": value(f"{r}{c}", base) for r in rows for c in columns}


def grid(base=0, rows="ABCDEFGH", columns=range(1, 13), corner="", label=None):
    after = [] if label is None else [label]
    body = [[r, *(value(f"{r}{c}", base) for c in columns), *after] for r in rows]
    return [[corner, *columns], *body]


def text(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\r\n" for row in rows).encode()


def xlsx(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if cell == "" else cell for cell in row])
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def wells(block):
    return {reading.well: reading.marker or reading.value for reading in block.readings}


def raw(data, **options):
    return {(b.plate, b.channel): wells(b) for b in read_export(data, **options).raw}
