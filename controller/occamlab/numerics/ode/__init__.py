"""A stiff solver for many small systems of ordinary differential equations at once.

The rates are expression graphs (``numerics.graphs``). One step of a Rosenbrock method is
written out on such a graph, with its sparse linear algebra (``rosenbrock``), and flattened into a
list of arithmetic instructions (``program``). One Numba kernel runs any such list on many
trajectories side by side (``kernel``), so no code is generated or compiled for a model. ``solver``
is the entry point.
"""
