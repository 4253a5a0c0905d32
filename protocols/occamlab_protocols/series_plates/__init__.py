"""Plates that a person can make quickly: a few serial dilutions, moved onto cells by column."""
