"""Ways to fit: filters, PCA and SVMs from summable statistics, and an optimizer."""
