"""Checks on whether a posterior and its evidence can be believed."""
