"""Small inputs that several test files need."""

import numpy as np
import wfdb

SMALL_SAMPLE = (
    "--data.database=simulated",
    "--data.labels=incart7",
    "--data.protocol.name=beat-folds",
    "--data.protocol.quota=24",
    "--data.protocol.folds=3",
)
KEEP_EVERY_EPOCH = (
    "--trainer.callbacks=ModelCheckpoint",
    "--trainer.callbacks.save_top_k=-1",
    "--trainer.callbacks.save_on_train_epoch_end=true",
)
TINY_RESNET = ("--model.channels=4", "--model.blocks=2", "--trainer.max_epochs=2")


def write_record(path, symbols="NVNVNVNV", leads=("II", "V1"), comments=(), units="mV", seed=0):
    """A WFDB record of noise at 360 Hz, with a mark each second from the second on."""
    signal = np.random.default_rng(seed).normal(0, 0.3, (360 * (len(symbols) + 3), len(leads)))
    path.parent.mkdir(parents=True, exist_ok=True)
    where = {"record_name": path.name, "write_dir": str(path.parent)}
    wfdb.wrsamp(
        fs=360,
        units=[units] * len(leads),
        sig_name=list(leads),
        p_signal=signal,
        fmt=["16"] * len(leads),
        comments=list(comments),
        **where,
    )
    samples = 360 * np.arange(2, len(symbols) + 2)
    wfdb.wrann(extension="atr", sample=samples, symbol=list(symbols), **where)
    return signal.T


def smooth_signals(shape, seed=0):
    """Random walks in float32, whose leads (axis 1) have something in common, like an ECG's."""
    rng = np.random.default_rng(seed)
    steps = rng.normal(size=shape) + rng.normal(size=(shape[0], 1, *shape[2:]))
    return (steps.cumsum(-1) / 10).astype(np.float32)
