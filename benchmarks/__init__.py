"""Measurements of speed, memory and accuracy. Each module prints a table for the docs."""
