import torch

from ecgnets.solvers.muon import MuonAdamW, orthogonalise


def test_orthogonalising_keeps_the_singular_vectors_and_evens_out_the_values():
    matrix = torch.randn(40, 8, generator=torch.Generator().manual_seed(0)) * torch.logspace(
        0, -1.5, 8
    )
    u, _, vh = torch.linalg.svd(matrix, full_matrices=False)
    values = u.T @ orthogonalise(matrix) @ vh.T
    torch.testing.assert_close(values, values.diag().diag(), atol=1e-3, rtol=0)
    assert 0.6 < values.diag().min() <= values.diag().max() < 1.25


def test_steps_match_torchs_muon_for_kernels_and_adamw_for_the_rest():
    torch.manual_seed(0)
    kernel, bias, matrix, reference_bias = (
        torch.nn.Parameter(torch.zeros(shape)) for shape in ((6, 4, 3), (6,), (6, 12), (6,))
    )
    optimizers = [
        MuonAdamW([kernel, bias], lr=0.01, kernel_lr=0.1, weight_decay=0.05),
        torch.optim.Muon([matrix], lr=0.1, momentum=0.9, weight_decay=0),
        torch.optim.AdamW([reference_bias], lr=0.01, weight_decay=0.05),
    ]
    for _ in range(3):
        kernel.grad, bias.grad = torch.randn(6, 4, 3), torch.randn(6)
        matrix.grad, reference_bias.grad = kernel.grad.flatten(1).clone(), bias.grad.clone()
        for optimizer in optimizers:
            optimizer.step()
    assert (kernel.flatten(1) - matrix).norm() < 0.05 * matrix.norm()  # torch's is in bfloat16
    torch.testing.assert_close(bias, reference_bias)
