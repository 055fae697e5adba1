"""Databases, label schemes, protocols, the beat cache and the LightningDataModule."""
