"""The ``exact`` engine: evidence by sampling, for models whose likelihood can be written down.

Samplers work on standard normals, a row for each draw, which the priors map to parameters.
"""
