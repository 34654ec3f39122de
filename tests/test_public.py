"""The public names and signatures, which every later release must keep; and the examples in the docs."""

import doctest
import importlib.util
import inspect
import re
from pathlib import Path

import pytest

import lsqlp_xp as lx

HAS_CVXPY = importlib.util.find_spec("cvxpy") is not None
ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def public_objects():
    for name in (*lx.__all__, *("cvxpy",) * HAS_CVXPY):
        value = getattr(lx, name)
        if inspect.ismodule(value):
            yield from ((f"{name}.{part}", getattr(value, part)) for part in value.__all__)
        else:
            yield name, value


def signature(function):
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(parameters))


def described(name, value):
    if value is lx.Status:
        return f"{name}: " + ", ".join(f"{status.name}={status.value}" for status in value)
    if not callable(value):
        return name
    if name == "cvxpy.LSQLP":
        # Its members are CVXPY's business.
        return f"{name}{signature(value)}"
    members = [part for part in dir(value) if not part.startswith("_")] if inspect.isclass(value) else []
    return f"{name}{signature(value)}" + "".join(f" .{part}" for part in members)


def test_the_interface_is_the_pinned_one():
    """Add to public_interface.txt when the interface grows. Nothing in it may be removed or changed."""
    pinned = (Path(__file__).parent / "public_interface.txt").read_text().splitlines()
    pinned = [line for line in pinned if HAS_CVXPY or not line.startswith("cvxpy.")]
    assert sorted(described(*pair) for pair in public_objects()) == pinned


@pytest.mark.parametrize("name", [name for name, value in public_objects() if callable(value)])
def test_each_public_name_has_a_docstring_whose_examples_run(name):
    value = dict(public_objects())[name]
    assert inspect.getdoc(value) and value.__module__.startswith("lsqlp_xp")
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for example in doctest.DocTestFinder().find(value, name, globs={}):
        runner.run(example)
    assert runner.failures == 0


@pytest.mark.usefixtures("highs")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    text, scope = page.read_text(), {}
    for library in re.findall(r"^import (torch|jax)$", text, flags=re.MULTILINE):
        pytest.importorskip(library, reason="make test-arrays runs this page")
    if "import cvxpy" in text:
        pytest.importorskip("cvxpy", reason="this page needs the cvxpy extra")
    for block in re.findall(r"```python\n(.*?)```", text, flags=re.DOTALL):
        exec(block, scope)
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (page.parent / target).exists(), target


def test_type_checkers_see_the_same_names():
    source = Path(lx.__file__).read_text()
    assert {*re.findall(r"import (\w+) as \1\b", source)} == {*lx.__all__, "cvxpy"}
