"""The record of a folder: SQLModel tables in one SQLite file, and queries on them."""
