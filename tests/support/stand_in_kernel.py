"""A kernel whose compiler is a real process that compiles nothing, and ends when a test lets it."""

import os
import sys
import time
from pathlib import Path

from lsqlp_xp._fused.build.compilation import Compilation, Recipe

CODE = b"machine code"


class StandInKernel(Compilation):
    """Its compiler notes its process id in `folder`/runs, and waits until `folder`/go exists."""

    def __init__(self, folder, label="lp-8", seconds=20):
        self.folder = Path(folder)
        command = ("stand_in_kernel", str(folder), label)
        super().__init__(
            Recipe(label, "the stand-in", seconds, ("lsqlp_xp._fused.build.target",), (), command)
        )

    def let_finish(self, error=""):
        (self.folder / "error").write_text(error)
        (self.folder / "go").touch()
        return self

    def runs(self):
        path = self.folder / "runs"
        return path.read_text().split() if path.exists() else []

    def _compile(self):
        with open(self.folder / "runs", "a") as runs:
            runs.write(f"{os.getpid()}\n")
        print("chatter from the compiler")
        until((self.folder / "go").exists)
        if error := (self.folder / "error").read_text():
            raise RuntimeError(error)
        return CODE

    def _link(self, code):
        return code


def until(condition):
    give_up = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < give_up
        time.sleep(0.01)


if __name__ == "__main__":
    StandInKernel(*sys.argv[1:3]).compile_here(sys.argv[3], ["lp"])
