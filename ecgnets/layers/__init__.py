"""The `nn.Module` parts that models are built from."""
