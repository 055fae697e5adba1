"""Recordings in memory, and the readers that load them."""
