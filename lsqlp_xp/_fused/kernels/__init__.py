"""The kernels' sources. Each package but `core` is one kernel, with an `entry.py`."""


def entry_module(kernel: str) -> str:
    """The kernel for tall LPs goes by "lp" in the cache and on the command line."""
    return f"{__name__}.{'primal' if kernel == 'lp' else kernel}.entry"
