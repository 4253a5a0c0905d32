"""Observation tables: reading them as people save them, and writing them."""

from occamlab.data.tables.plate_maps import pair_with_map
from occamlab.data.tables.reading import LeftOut, Table, load_table, read_table
from occamlab.data.tables.writing import write_table

__all__ = ["LeftOut", "Table", "load_table", "pair_with_map", "read_table", "write_table"]
