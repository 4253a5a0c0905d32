"""The time and memory that `occamlab read` takes for a long kinetic run, in each layout.

    python benchmarks/large_exports.py [LAYOUT ...]

Each file holds 384 wells, 300 reads and 3 channels of random numbers. `too_large` has four times
the reads, and must be refused. Each layout is a run of its own, on a system with `os.wait4`.
"""

import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path

import openpyxl

LETTERS = "ABCDEFGHIJKLMNOP"
WELLS = [f"{letter}{number}" for letter in LETTERS for number in range(1, 25)]
CHANNELS = ("OD600", "GFP", "RFP")
READS = 300


def numbers(count):
    return [round(random.uniform(0, 4), 3) for _ in range(count)]


def rows(reads=READS):
    for channel in CHANNELS:
        yield from ([], [channel], ["Time [s]", "Temp. [°C]", *WELLS])
        yield from ([60 * read, 37, *numbers(384)] for read in range(reads))


def columns():
    for channel in CHANNELS:
        yield from ([], [channel], ["Time [s]", *range(0, 60 * READS, 60)])
        yield from ([well, *numbers(READS)] for well in WELLS)


def grids():
    for read in range(READS):
        for channel in CHANNELS:
            yield from ([], [f"{channel} at {read} min"], ["", *range(1, 25)])
            yield from ([letter, *numbers(24)] for letter in LETTERS)


def long_list():
    yield ["plate", "channel", "well", "value", "time_s"]
    for channel in CHANNELS:
        for well in WELLS:
            yield from (["P1", channel, well, *numbers(1), 60 * read] for read in range(READS))


LAYOUTS = {
    "rows": rows,
    "columns": columns,
    "grids": grids,
    "list": long_list,
    "rows.xlsx": rows,
    "too_large": lambda: rows(4 * READS),
}


def save(path, lines):
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        for line in lines:
            sheet.append(line)
        book.save(path)
    else:
        with path.open("w", encoding="utf-8") as file:
            file.writelines("\t".join(map(str, line)) + "\n" for line in lines)


def main():
    random.seed(0)
    for name in sys.argv[1:] or LAYOUTS:
        with tempfile.TemporaryDirectory() as folder:
            save(path := Path(folder, name), LAYOUTS[name]())
            with Path(folder, "out").open("w+") as out:
                command = [sys.executable, "-m", "occamlab", "read", path]
                process = subprocess.Popen(command, stdout=out)
                _, status, usage = os.wait4(process.pid, 0)
                process.returncode = os.waitstatus_to_exitcode(status)
                out.seek(0)
                count = max(sum(1 for _ in out) - 1, 0)
        print(
            f"{name}: exit {process.returncode}, {count:,} readings, "
            f"{usage.ru_utime + usage.ru_stime:.1f} CPU s, {usage.ru_maxrss / 1024:.0f} MB"
        )


if __name__ == "__main__":
    main()
