"""Varying annotated records for training: their leads, speed, noise and rhythm."""
