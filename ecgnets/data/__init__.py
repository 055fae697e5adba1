"""Databases and what all tasks share, then a package for each task."""
