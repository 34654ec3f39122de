"""Imported only under `torch.compile`."""

import torch

# Before this, its compiler cannot pass a kind of problem to a constant function, or follow `vars`.
_OLDEST = (2, 13)


# The compiler calls such a function itself. An error in code that it traces would only end the graph there.
@torch.compiler.assume_constant_result
def require_version() -> None:
    if tuple(map(int, torch.__version__.split(".")[:2])) < _OLDEST:
        raise RuntimeError(
            f"torch.compile needs PyTorch {'.'.join(map(str, _OLDEST))} or later to compile a call of "
            f"lsqlp-xp, and this is {torch.__version__}. Upgrade PyTorch, or keep the call out of the graph "
            "with torch.compiler.disable"
        )
