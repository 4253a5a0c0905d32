"""Samplers that give a posterior and its evidence.

They work on standard normals, which the priors map to parameters. Arrays have a row for each of N
draws and a column for each of d unknowns.
"""
