"""The cached rows of diagnosed records, served a batch at a time."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset

if TYPE_CHECKING:
    from ecgnets.data.diagnosis.module import RecordDataModule


class RecordBatch(NamedTuple):
    """`target` is `(rows, classes)`; `record` is the number of each row's record."""

    signal: Tensor
    features: Tensor
    target: Tensor
    weight: Tensor
    record: Tensor


class RecordRows(Dataset[RecordBatch]):
    """All rows of some records, or `drawn` random ones of each."""

    def __init__(
        self, data: "RecordDataModule", records: np.ndarray, drawn: int | None = None
    ) -> None:
        self.data, self.is_random, self.weights = data, bool(drawn), data.loss_weights()
        counts = data.row_counts[records].clip(max=drawn)
        self.records = records.repeat(counts)
        self.offsets = np.arange(len(self.records)) - (counts.cumsum() - counts).repeat(counts)

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, positions: np.ndarray) -> RecordBatch:
        data, records, offsets = self.data, self.records[positions], self.offsets[positions]
        if self.is_random:
            offsets = torch.randint(1 << 30, (len(records),)).numpy() % data.row_counts[records]
        rows = data.cache.take(data.first_rows[records] + offsets)
        targets = data.targets[records].astype(np.float32)
        return RecordBatch(*map(torch.from_numpy, (*rows, targets, self.weights[records], records)))
