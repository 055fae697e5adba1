"""Experiments with models that label beats."""
