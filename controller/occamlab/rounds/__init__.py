"""A plate's state machine, its supplies and readings, and how people amend and correct a record."""
