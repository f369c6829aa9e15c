"""The numba layer: compilation, raw memory, and the data structures that kernels share."""
