"""The source files that a compiled kernel depends on, found by following their import statements.

Nothing is imported or parsed, so this takes milliseconds. Files are read through the package's loader, which
also serves a zipped install.
"""

import hashlib
import pkgutil
import re
from collections.abc import Iterable, Iterator
from importlib.util import resolve_name

PACKAGE = __name__.partition(".")[0]

_FROM = re.compile(rf"^ *from (\.[\w.]*|{PACKAGE}[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_PLAIN = re.compile(rf"^ *import ({PACKAGE}\.[\w.]+)", re.MULTILINE)


def digest(roots: Iterable[str], facts: object) -> str:
    """Changes with `facts`, and with the source of any module that `roots` lead to."""
    return hashlib.sha256(repr((facts, sorted(reached_from(roots).items()))).encode()).hexdigest()[:24]


def reached_from(roots: Iterable[str]) -> dict[str, str]:
    """The text of these modules and of all that they import within the package, by name.

    A package's `__init__.py` counts only if a name is taken from it. A module without source raises OSError.
    """
    texts: dict[str, str] = {}
    pending = list(roots)
    while pending:
        if (module := pending.pop()) in texts:
            continue
        if (source := _source_of(module)) is None:
            raise FileNotFoundError(f"the source of {module} is not installed")
        texts[module], package = source
        pending += _imports(texts[module], package)
    return texts


def _imports(text: str, package: str) -> Iterator[str]:
    yield from _PLAIN.findall(text)
    for origin, listed in _FROM.findall(text):
        origin = resolve_name(origin, package)
        if _read(f"{_stem(origin)}.py") is not None:
            yield origin
            continue
        for name in re.findall(r"(\w+|\*)(?: as \w+)?", re.sub("#.*", "", listed)):
            yield f"{origin}.{name}" if _source_of(f"{origin}.{name}") else origin


def _source_of(module: str) -> tuple[str, str] | None:
    """Its text, and the package that its relative imports start from."""
    if (text := _read(f"{_stem(module)}.py")) is not None:
        return text, module.rpartition(".")[0]
    text = _read(f"{_stem(module)}/__init__.py")
    return None if text is None else (text, module)


def _stem(module: str) -> str:
    return module.removeprefix(PACKAGE).replace(".", "/")


def _read(path: str) -> str | None:
    try:
        content = pkgutil.get_data(PACKAGE, path.lstrip("/"))
    except OSError:
        return None
    return None if content is None else content.decode()
