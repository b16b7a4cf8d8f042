"""Parting a block of attached houses at its party walls. See docs/houses.md."""

from etl.operators.houses.parting import part_block

__all__ = ["part_block"]
