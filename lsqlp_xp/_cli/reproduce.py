"""`lsqlp reproduce`."""

import argparse
import inspect

from ..experiments import TABLES
from .arguments import dashed
from .output import SOLVED


def run(arguments: argparse.Namespace) -> int:
    if arguments.list:
        print("\n".join(TABLES))
        return SOLVED
    names = [name for name in TABLES if arguments.table is None or dashed(name) == dashed(arguments.table)]
    if not names:
        raise ValueError(f"TABLE must be one of {', '.join(TABLES)}, not {arguments.table!r}")
    given = {"max_size": arguments.max_size, "problems": arguments.problems}
    for name in names:
        taken = inspect.signature(TABLES[name]).parameters
        keywords = {key: value for key, value in given.items() if value is not None and key in taken}
        print(TABLES[name](**keywords), end="\n\n", flush=True)
    return SOLVED
