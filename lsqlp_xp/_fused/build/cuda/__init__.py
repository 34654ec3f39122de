"""From a kernel's source to a cached binary for a CUDA GPU."""
