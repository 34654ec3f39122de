"""Solve many small linear programs fast, with checked certificates, on any Array API library."""

from ._problem import Problem
from ._result import Result
from ._status import Status

__all__ = ["Problem", "Result", "Status"]
