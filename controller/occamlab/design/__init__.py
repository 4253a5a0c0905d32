"""Choosing the conditions for the next plate."""
