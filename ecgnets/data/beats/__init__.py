"""Labelled beats: label schemes, protocols, the cache and their LightningDataModule."""
