"""Plates, layouts, dilution plans and plate checks, as plain values with no I/O."""
