"""A module per stage: rows in, operator, rows out."""
