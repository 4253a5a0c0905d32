"""Write the first time course's simulated export: python docs/scripts/time_course_export.py

The cells obey the example's feedback model. Each well has its own number of cells, which both
channels see. Nothing of Occamlab is used.
"""

import csv
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

FOLDER = Path(__file__).resolve().parents[2] / "config" / "internalisation"
K, DRIVE, KP, STRENGTH, KR, TOP, SITES, BACKGROUND = 3, 0.4, 0.2, 5, 0.02, 15, 1.5, 0.05
FIRST_READ_MIN, READS_MIN = 2, np.arange(0, 121, 20)


def signals(dose_nm: float) -> np.ndarray:
    """Give the reporter and the bound ligand at each read."""
    bound, times = dose_nm / (K + dose_nm), FIRST_READ_MIN + READS_MIN

    def rates(_: float, levels: np.ndarray) -> list[float]:
        active, held = levels
        return [
            KP * (DRIVE * bound * (1 - active - held) - active),
            KR * (STRENGTH * active - held),
        ]

    active = solve_ivp(rates, (0, times[-1]), [0, 0], t_eval=times, rtol=1e-8, atol=1e-12).y[0]
    return np.array([TOP * active, np.full(len(times), SITES * bound)])


def main() -> None:
    """Write a block for each channel, with a column for each well of the map."""
    _, *wells = csv.reader((FOLDER / "map.csv").read_text("utf-8").splitlines())
    rng = np.random.default_rng(0)
    values = np.stack([signals(float(dose)) + BACKGROUND for _, dose in wells], axis=2)
    values *= np.exp(rng.normal(0, 0.1, len(wells)) + rng.normal(0, 0.05, values.shape))
    lines = ["Simulated readings of live cells", "Plate,first"]
    for channel, reads in zip(("Luminescence", "Fluorescence"), values, strict=True):
        lines += ["", channel, "", ",".join(["Time", *(well for well, _ in wells)])]
        lines += (
            ",".join([f"{minute // 60}:{minute % 60:02}:00", *(f"{value:.4f}" for value in read)])
            for minute, read in zip(READS_MIN, reads, strict=True)
        )
    (FOLDER / "export.csv").write_text("\n".join([*lines, ""]), "utf-8")


if __name__ == "__main__":
    main()
