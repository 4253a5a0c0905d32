"""Formulas and binding networks at equilibrium, compiled to machine code."""
