"""Compiled kernels on disk. A missing, damaged or unwritable cache costs only a compilation.

An entry is machine code that this process will run, so it is loaded only if nobody but this user and root
could have written it. Each check is made on an open descriptor, which cannot be swapped afterwards.
"""

import contextlib
import hashlib
import os
import re
import stat
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

# Only disuse removes a kernel, so installs that share a cache never evict each other.
_UNUSED_SECONDS = 30 * 24 * 3600
# Release 0.1 called the box kernel this.
_FORMER_KERNELS = ("lsq",)
_SEAL_BYTES = hashlib.sha256().digest_size
# Windows has neither these owners and modes nor descriptors of folders. A user's profile is private there.
_POSIX = sys.platform != "win32"
# Opening a named pipe would otherwise block.
_FILE_FLAGS = sum(getattr(os, flag, 0) for flag in ("O_NOFOLLOW", "O_NONBLOCK", "O_BINARY"))


class _Folder(NamedTuple):
    path: Path
    descriptor: int | None

    def at(self, name: str) -> str:
        """A file's name for calls with `dir_fd=self.descriptor`."""
        return str(self.path / name) if self.descriptor is None else name

    def open(self, name: str, mode: str) -> BinaryIO:
        def opener(path: str, flags: int) -> int:
            return os.open(path, flags | _FILE_FLAGS, 0o600, dir_fd=self.descriptor)

        return open(self.at(name), mode, opener=opener)  # type: ignore[return-value]

    def remove(self, name: str) -> None:
        with contextlib.suppress(OSError):
            os.unlink(self.at(name), dir_fd=self.descriptor)


def folder() -> Path:
    if chosen := os.environ.get("LSQLP_CACHE_DIR"):
        return Path(chosen)
    names = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA")
    return Path(next(filter(None, map(os.environ.get, names)), os.path.expanduser("~/.cache"))) / "lsqlp-xp"


def load(name: str) -> bytes | None:
    found = find(name)
    return found[1] if found else None


def find(name: str) -> tuple[Path, bytes] | None:
    """The folder and the code of a sound and safe entry, which this marks as used."""
    for path in dict.fromkeys(_places(_user()) + _places(0)):
        with contextlib.suppress(OSError), _trusted(path) as place, place.open(f"{name}.bin", "rb") as file:
            status = os.fstat(file.fileno())
            if stat.S_ISREG(status.st_mode) and _is_safe(status) and (code := unsealed(name, file.read())):
                with contextlib.suppress(OSError):
                    os.utime(file.fileno() if _POSIX else file.name)
                return path, code
    return None


def store(name: str, code: bytes) -> None:
    """Raises OSError if it cannot."""
    partial = f"{name}.{os.urandom(8).hex()}.partial"
    with _trusted(writable_folder()) as place:
        try:
            with place.open(partial, "xb") as file:
                file.write(sealed(name, code))
                if _POSIX:
                    # The folder's mode decides who may read.
                    os.fchmod(file.fileno(), 0o644)
            here = place.descriptor
            os.replace(place.at(partial), place.at(f"{name}.bin"), src_dir_fd=here, dst_dir_fd=here)
        finally:
            place.remove(partial)


def writable_folder(mode: int = 0o700) -> Path:
    """Where new entries go, made with `mode` if it is missing. Raises OSError if there is no such place."""
    errors = []
    for path in _places(_user()):
        try:
            _make(path, mode)
            with _trusted(path):
                if os.access(path, os.W_OK | os.X_OK):
                    return path
            raise PermissionError(f"{path} is read-only")
        except OSError as error:
            errors.append(error)
    raise errors[0]


@contextlib.contextmanager
def turn_to_compile(name: str) -> Iterator[None]:
    """Where files can be locked, a cluster's workers share one compilation."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, ImportError):
            import fcntl

            place = stack.enter_context(_trusted(writable_folder()))
            fcntl.flock(stack.enter_context(place.open(f"{name}.turn", "wb")), fcntl.LOCK_EX)
            stack.callback(place.remove, f"{name}.turn")
        yield


def remove_unused(kernels: Iterable[str]) -> None:
    """Delete this user's files for these kernels, of any version, that have long gone unused."""
    ours = re.compile(
        rf"({'|'.join((*kernels, *_FORMER_KERNELS))})-(float\d\d-)?(sm_)?\d+"
        r"(\.turn|-[0-9a-f]{24}\.(bin|turn|[0-9a-f]+\.partial))"
    )
    for path in _places(_user()):
        with contextlib.suppress(OSError), _opened(path) as place:
            for name in filter(ours.fullmatch, os.listdir(place.descriptor or path)):
                with contextlib.suppress(OSError):
                    status = os.stat(place.at(name), dir_fd=place.descriptor, follow_symlinks=False)
                    # Release 0.1 does not mark what it uses, but most file systems note a read.
                    unused = time.time() - max(status.st_mtime, status.st_atime) > _UNUSED_SECONDS
                    if unused and stat.S_ISREG(status.st_mode) and status.st_uid == _user():
                        place.remove(name)


def sealed(name: str, code: bytes) -> bytes:
    """With a digest in front: a damaged object file, or another kernel's, would crash the process."""
    return hashlib.sha256(name.encode() + code).digest() + code


def unsealed(name: str, content: bytes) -> bytes | None:
    code = content[_SEAL_BYTES:]
    return code if sealed(name, code) == content else None


def _places(user: int) -> tuple[Path, Path]:
    """The cache, and a user's own folder inside it, for when others can write to the cache."""
    return folder(), folder() / f"lsqlp-xp-{user}"


def _user() -> int:
    return os.geteuid() if _POSIX else 0


def _is_safe(status: os.stat_result) -> bool:
    return not _POSIX or (status.st_uid in (_user(), 0) and not status.st_mode & 0o022)


def _make(path: Path, mode: int) -> None:
    """`Path.mkdir` would leave the parents' modes to the umask."""
    if not os.path.lexists(path) and path != path.parent:
        _make(path.parent, mode)
        path.mkdir(mode, exist_ok=True)


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[_Folder]:
    if not _POSIX:
        yield _Folder(path, None)
        return
    link = path.lstat()
    may_follow = stat.S_ISLNK(link.st_mode) and link.st_uid in (_user(), 0)
    descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY | (0 if may_follow else os.O_NOFOLLOW))
    try:
        yield _Folder(path, descriptor)
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def _trusted(path: Path) -> Iterator[_Folder]:
    with _opened(path) as place:
        if place.descriptor is not None and not _is_safe(os.fstat(place.descriptor)):
            raise PermissionError(f"another user can write to {path}")
        yield place
