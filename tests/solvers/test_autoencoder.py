import pytest
import torch

from ecgnets.solvers.autoencoder import Autoencoder

from support import smooth_signals

VECTORS = torch.tensor(smooth_signals((600, 1, 40)))[:, 0] + 3


@pytest.mark.parametrize("sparsity", [0.1, 0.4])
def test_codes_are_as_sparse_as_asked_and_rebuild_unseen_beats(sparsity):
    autoencoder = Autoencoder(sparsity=sparsity, sparsity_weight=30, steps=800)
    encoder, decoder = autoencoder.fit(VECTORS[:500], size=12, seed=0)
    codes = encoder(VECTORS[500:]).sigmoid()
    assert codes.mean() == pytest.approx(sparsity, abs=0.03)
    assert (decoder(codes) - VECTORS[500:]).square().mean() < 0.15 * VECTORS.var(0).mean()
