"""One LightningModule per method, one file each. `BeatClassifier` states their contract."""
