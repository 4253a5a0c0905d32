"""Arithmetic as expression graphs: recorded, differentiated, and compiled to machine code.

A graph is evaluated in one of three ways, since each is slow at the others' work.

- ``kernel.Kernel`` compiles it, for formulas and equilibria. A Newton step runs 1.3 times as fast
  as in the interpreter and 5 times as fast as in NumPy, and nothing waits for Numba to load.
- ``ode.program`` interprets it, for a solver's step, whose graph is far larger. A step for 20
  states is ready in 0.06 s, where compiling takes 2 s, though compiled code would then run about
  1.5 times as fast. At 100 states the interpreter runs faster too.
- ``nodes.ArrayFunction`` hands it to NumPy, for the few operations before and after a trajectory.
  It needs no preparation, and keeps arrays small along the axes on which nothing varies.
"""
