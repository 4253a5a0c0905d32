"""Measurements, and the tables and plate maps that they are read from."""
