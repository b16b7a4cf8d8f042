"""Scheduling tasks, running them locally or on a cluster, and reporting their progress."""
