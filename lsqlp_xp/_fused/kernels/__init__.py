"""The kernels' sources. Each package but `core` is one kernel, with an `entry.py`."""

# This one computes in float32. It is bound only to SIMD lanes, of which it has twice as many.
QUICK = "quick"
# This one branches too much for lanes, or for a GPU.
TREE = "tree"


def entry_module(kernel: str) -> str:
    """The kernel for tall LPs goes by "lp" in the cache and on the command line."""
    return f"{__name__}.{'primal' if kernel == 'lp' else kernel}.entry"
