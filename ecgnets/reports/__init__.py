"""Plots, tables and self-contained HTML pages."""
