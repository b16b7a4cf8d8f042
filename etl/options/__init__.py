"""The options of a run: those that a dataset keeps, those of one request, and job files."""
