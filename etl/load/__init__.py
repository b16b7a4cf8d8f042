"""Readers, reference systems, and the loaders that cut tiles into patches."""
