"""From building points to footprints with straight walls. See docs/footprints.md."""
