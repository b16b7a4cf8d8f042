"""The cell grid, cell states, scheduling and executors."""
