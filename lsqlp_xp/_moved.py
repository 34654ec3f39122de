"""Pickles name the modules of the release that wrote them. This keeps those names importable."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

_HOMES = {
    "_array_engine": "_data.request",
    "_dask": "_arrays.dask",
    "_devices": "_arrays.devices",
    "_fit_call": "_data.result",
    "_gpus": "_arrays.gpus",
    "_linprog": "_api.linprog",
    "_linprog.result": "_api.linprog.result",
    "_prepare.model": "_solve.workspace",
    "_problem": "_data.problem",
    "_result": "_data.result",
    "_status": "_data.status",
    "_verify": "_api.verify",
}
_NAMES = {"Kept": "Workspace"}


class _Alias(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        package, _, old = self.__name__.partition(".")
        return getattr(import_module(f"{package}.{_HOMES[old]}"), _NAMES.get(name, name))


def register() -> None:
    for old in _HOMES:
        sys.modules.setdefault(f"{__package__}.{old}", _Alias(f"{__package__}.{old}"))
