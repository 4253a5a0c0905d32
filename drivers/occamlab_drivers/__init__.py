"""Instrument interfaces and adapters, the simulated bench, and readers of exported files."""
