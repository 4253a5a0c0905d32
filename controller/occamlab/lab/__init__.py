"""The lab file: instruments, labware, stocks, assay steps, people and the simulated truth."""

from occamlab.lab.lab_file import load_lab, parse_lab
from occamlab.lab.schema import Lab

__all__ = ["Lab", "load_lab", "parse_lab"]
