"""The numba layer: compilation, raw memory, and the data structures that kernels share."""

from fucbcore.compiled import python_calls  # noqa: F401  # lets Python call every compiled helper
