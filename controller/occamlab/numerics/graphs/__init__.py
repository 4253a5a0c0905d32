"""Arithmetic as expression graphs: recorded, differentiated, and compiled to machine code."""
