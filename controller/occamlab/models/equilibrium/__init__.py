"""Formulas and binding networks at equilibrium, compiled with JAX."""
