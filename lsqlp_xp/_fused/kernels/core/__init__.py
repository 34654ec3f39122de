"""What the kernels share: the vocabulary, products, the factor, loading, rounds, the check and reporting."""
