"""One LightningModule per method, one file each. `base.BeatClassifier` states their contract."""
