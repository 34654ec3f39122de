"""A file that appears whole or not at all."""

import errno
import gzip
import io
import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from typing import BinaryIO


def save(lines: Iterable[str], path: str, compress: bool) -> None:
    try:
        # A link stays a link.
        _replace(lines, os.path.realpath(path), compress)
    except OSError as error:
        # The caller does not know the temporary file's name.
        raise OSError(error.errno, error.strerror, path) from None


def _replace(lines: Iterable[str], target: str, compress: bool) -> None:
    exists = os.path.exists(target)
    if exists and not os.path.isfile(target):
        # A pipe must not be replaced, and a folder raises its own error.
        with open(target, "wb") as file:
            _write(lines, file, compress)
        return
    # Renaming asks only for the folder's permission.
    if exists and not os.access(target, os.W_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    partial = os.path.join(os.path.dirname(target), f".{os.urandom(8).hex()}.part")
    try:
        with open(partial, "xb") as file:
            if exists:
                shutil.copymode(target, partial)
            _write(lines, file, compress)
        os.replace(partial, target)
    finally:
        with suppress(OSError):
            os.remove(partial)


def _write(lines: Iterable[str], file: BinaryIO, compress: bool) -> None:
    # Without a name and a time, one model always gives the same bytes. The level is the gzip command's.
    stream = gzip.GzipFile("", "wb", 6, file, mtime=0) if compress else file
    with io.TextIOWrapper(stream, "ascii", newline="\n") as text:
        text.writelines(f"{line}\n" for line in lines)
