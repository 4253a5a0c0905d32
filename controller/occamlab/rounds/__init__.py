"""A plate's state machine, its supplies and readings, and what people can do to it."""
