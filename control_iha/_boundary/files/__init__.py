"""Model files, from their bytes to a `SparseStateSpace`."""
