"""The package installed outside the checkout, with no extras."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_clean_install_solves_a_batch(source, tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    project = tmp_path / "project"
    shutil.copytree(ROOT / "lsqlp_xp", project / "lsqlp_xp", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, project)
    if source == "wheel":
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", tmp_path, project, cwd=tmp_path)
        (target,) = tmp_path.glob("lsqlp_xp-*-py3-none-any.whl")
    else:
        identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
        for step in (("init",), ("add", "."), (*identity, "commit", "-m", "Copy")):
            run("git", *step, cwd=project)
        target = f"git+{project.as_uri()}"
    run(sys.executable, "-m", "venv", "--without-pip", "env", cwd=tmp_path)
    scripts = tmp_path / "env" / "bin"
    run(
        sys.executable,
        "-m",
        "pip",
        "--python",
        scripts / "python",
        "install",
        "--no-compile",
        target,
        cwd=tmp_path,
    )
    output = run(scripts / "lsqlp", "batch", "dax-random", "--size", "300", cwd=tmp_path)
    assert "300 optimal" in output and "array" in output
    assert list((tmp_path / "env").glob("lib/*/site-packages/lsqlp_xp/py.typed"))
