"""The `lsqlp` command."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from .arguments import parser
from .output import BAD_INPUT, CLOSED_PIPE, INTERRUPTED, print_json


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name in a model may have characters that the terminal's encoding lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        try:
            return _run(argv)
        finally:
            sys.stdout.flush()
    except KeyboardInterrupt:
        print("lsqlp: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes once more at exit, which must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return CLOSED_PIPE


def _run(argv: Sequence[str] | None) -> int:
    arguments = parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            # Importing only now keeps --help quick, and lets Ctrl-C end a slow import cleanly.
            return import_module(f"{__name__}.{arguments.command}").run(arguments)
    except BrokenPipeError:
        raise
    except (ValueError, OSError, ImportError, RuntimeError, MemoryError) as error:
        message = _explained(error)
        print(f"lsqlp: error: {message}", file=sys.stderr)
        if getattr(arguments, "json", False):
            print_json({"error": message})
        return BAD_INPUT


def _explained(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return f"out of memory. {error}" if isinstance(error, MemoryError) else str(error)


def _show_warning(message: Warning | str, *details: object, **named: object) -> None:
    print(f"lsqlp: warning: {message}", file=sys.stderr)
