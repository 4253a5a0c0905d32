"""Write the tutorial's simulated exports and its plate map: python docs/scripts/tutorial_plates.py

The cells obey a hormone that signals by bridging two receptors. The plates differ in gain and in
the hormone's potency, and their rows and columns differ a little. Nothing of Occamlab is used.
"""

from pathlib import Path

import numpy as np

FOLDER = Path(__file__).resolve().parents[2] / "config" / "tutorial"
ROWS, COLUMNS = "BCDE", range(2, 12)
DOSES_NM = np.array([0, 0.01, 0.03, 0.1, 0.3, 1, 10, 100, 1000, 3000])
K1, K2, TOP, BACKGROUND = 0.5, 150.0, 90_000, 1_500


def bridged(dose_nm: np.ndarray) -> np.ndarray:
    """Give the level of D, where C = K1 L R, D = K2 C R, and R + C + 2 D = 1."""
    linear, square = 1 + K1 * dose_nm, 2 * K1 * K2 * dose_nm
    free = 2 / (linear + np.sqrt(linear**2 + 4 * square))
    return square / 2 * free**2


def grid(corner: str, values: np.ndarray) -> list[str]:
    """Lay values out as a 96-well grid, in which the wells that are not used are empty."""
    lines = [",".join([corner, *map(str, range(1, 13))])]
    for row in "ABCDEFGH":
        cells = [f"{value:g}" for value in values[ROWS.index(row)]] if row in ROWS else [""] * 10
        lines.append(",".join([row, "", *cells, ""]))
    return lines


def main() -> None:
    """Write the map, and an export for each of two days."""
    rng = np.random.default_rng(0)
    # Each row has every dose, in an order of its own, so that no dose is tied to a column.
    doses = np.array([rng.permutation(DOSES_NM) for _ in ROWS])
    (FOLDER / "map.csv").write_text("\n".join([*grid("hormone (nM)", doses), ""]), "utf-8")
    for day in (1, 2):
        potency, gain = np.exp(0.2 * rng.standard_normal(2))
        shifts = 0.035 * (rng.standard_normal((len(ROWS), 1)) + rng.standard_normal(len(COLUMNS)))
        noise = 0.1 * rng.standard_normal(doses.shape)
        counts = gain * (TOP * bridged(potency * doses) + BACKGROUND) * np.exp(shifts + noise)
        head = ["Simulated data for the Occamlab tutorial; no cells were measured", ""]
        lines = [*head, f"Plate ID,day{day}", "", "Luminescence", *grid("", counts.round()), ""]
        (FOLDER / f"day{day}.csv").write_text("\n".join(lines), "utf-8")


if __name__ == "__main__":
    main()
