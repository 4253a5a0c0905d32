"""Observation tables: reading them as people save them, and writing them."""

from occamlab.campaign.tables.plate_maps import pair_with_map
from occamlab.campaign.tables.reading import LeftOut, Table, load_table, read_table
from occamlab.campaign.tables.writing import write_table

__all__ = ["LeftOut", "Table", "load_table", "pair_with_map", "read_table", "write_table"]
