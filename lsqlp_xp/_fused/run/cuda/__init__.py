"""The fused kernels on an NVIDIA GPU: a thread for each problem, or a team in the quick pass."""
