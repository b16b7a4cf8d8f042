"""Solids: their faces, their measures, their validity, and the LoD1.2 block."""
