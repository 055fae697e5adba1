"""The databases and protocols that have a name. Importing this is cheap."""

SIMULATED = "simulated"

PHYSIONET_VERSIONS = {"mitdb": "1.0.0", "incartdb": "1.0.0", "svdb": "1.0.0"}

DATABASE_TITLES = {
    "mitdb": "MIT-BIH Arrhythmia Database (Moody and Mark 2001)",
    "incartdb": "St Petersburg INCART 12-lead Arrhythmia Database",
    "svdb": "MIT-BIH Supraventricular Arrhythmia Database (Greenwald 1990)",
    SIMULATED: "Simulated 12-lead ECGs in INCART's shape, for tests and the demo",
}

PROTOCOL_TITLES = {
    "beat-folds": "Beats dealt into folds: the same patients are in training and test",
    "patient-folds": "Patients dealt into folds: every test patient is unseen",
    "inter-patient": "Train on some records, test on others: MIT-BIH's DS1 and DS2 by default",
    "patient-specific": "A model for each test record, from a common pool and its first 5 minutes",
}

AAMI_PROTOCOLS = ("inter-patient", "patient-specific")
