"""Experiments with models that diagnose whole records."""
