"""The fused kernels on an NVIDIA GPU, with one thread for each problem."""
