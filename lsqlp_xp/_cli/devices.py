"""`lsqlp devices`."""

import argparse
from functools import partial

from .._arrays.devices import devices
from .output import SOLVED, UNDECIDED, print_aligned


def run(arguments: argparse.Namespace) -> int:
    print_aligned({one.name: "usable" if one.usable else f"not usable: {one.reason}" for one in devices()})
    if not arguments.check:
        return SOLVED
    from .selfcheck import check_devices

    print()
    _, passed = check_devices(partial(print, flush=True))
    return SOLVED if passed else UNDECIDED
