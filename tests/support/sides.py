"""Put every LP on one side of method "auto", whatever its sizes."""

from contextlib import contextmanager
from unittest.mock import patch

from lsqlp_xp._methods.lp import sides
from lsqlp_xp._pipeline import signatures


@contextmanager
def on_side(side):
    """`side` is "primal" or "dual"; None leaves the choice alone."""
    choose = sides.on_dual_side if side is None else lambda n, m: side == "dual"
    with patch.object(sides, "on_dual_side", choose), patch.object(signatures._kept, "signatures", {}):
        yield
