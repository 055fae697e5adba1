"""Whole jobs: fit, evaluate, compare, export, and the demo."""
