"""Occamlab runs experiments until the data say which mechanistic model is right."""
