"""The algorithms. Arrays and shapely in and out, in metres; no database, files or settings."""
