"""The records that the shipped annotator and detector never saw."""

import yaml

from ecgnets.data.beats.mitdb_splits import DS2
from ecgnets.data.databases import Records
from ecgnets.experiments.configs import find_config


def unseen_records() -> dict[str, Records]:
    sources = yaml.safe_load(find_config("annotator").read_text())["data"]["also_train_on"]
    (left_out,) = (each["without"] for each in sources if each["database"] == "svdb")
    return {"DS2": Records("mitdb", DS2), "svdb": Records("svdb", left_out)}
