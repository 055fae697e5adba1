"""The QRS detector is fitted and exported like any model, and tested on whole recordings."""

from ecgnets.beats.detector_spec import DetectorSpec
from ecgnets.data.detection.module import DetectionDataModule
from ecgnets.experiments.experiment import Experiment
from ecgnets.models.detector import QrsDetector


class DetectionTask(Experiment[QrsDetector, DetectionDataModule]):
    task, spec_class, kind, data_class = "detection", DetectorSpec, QrsDetector, DetectionDataModule
