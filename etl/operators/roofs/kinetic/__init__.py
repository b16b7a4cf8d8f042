"""Bauchet and Lafarge's roofs: a kinetic partition, votes and a cut. See docs/kinetic.md."""

from etl.operators.roofs.kinetic.method import kinetic

__all__ = ["kinetic"]
