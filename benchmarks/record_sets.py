"""The records that the shipped annotator and detector were trained on, and never saw."""

import yaml

from ecgnets.data.beats.mitdb_splits import DS1, DS2
from ecgnets.data.databases import Records
from ecgnets.experiments.configs import find_config


def extra_sources() -> dict[str, Records]:
    """What the annotator trains on besides DS1, by database."""
    sources = yaml.safe_load(find_config("annotator").read_text())["data"]["also_train_on"]
    return {each["database"]: Records(**each) for each in sources}


def training_records() -> dict[str, Records]:
    """Without the paced ones."""
    return {"DS1": Records("mitdb", DS1), "svdb": extra_sources()["svdb"]}


def unseen_records() -> dict[str, Records]:
    return {"DS2": Records("mitdb", DS2), "svdb": Records("svdb", extra_sources()["svdb"].without)}
