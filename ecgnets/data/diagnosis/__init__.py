"""Records with diagnoses: their protocol, cache and LightningDataModule."""
