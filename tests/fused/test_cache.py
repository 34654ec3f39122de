"""The kernels' cache: its keys, what it trusts and what it removes."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

import lsqlp_xp
from lsqlp_xp._fused.build import cache, native, sources
from lsqlp_xp._fused.build.cuda import binaries
from lsqlp_xp._fused.kernels import entry_module

PACKAGE = Path(lsqlp_xp.__file__).parent
KEY = "0123456789abcdef01234567"
NAME, CODE, OTHER_USER = f"lp-8-{KEY}", b"machine code", 54321

posix = pytest.mark.skipif(os.name != "posix", reason="needs owners and modes")
root = pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="only root can give a file away")

# Prints the modules that its arguments lead to, by watching the interpreter's own imports.
WATCHED_IMPORT = """
import builtins, collections, sys, types
taken, real = collections.defaultdict(set), builtins.__import__
def watched(name, globals=None, locals=None, fromlist=(), level=0):
    module = real(name, globals, locals, fromlist, level)
    for item in fromlist or ():
        value = vars(module).get(item)
        source = value if isinstance(value, types.ModuleType) else module
        taken[(globals or {}).get('__name__')].add(source.__name__)
    return module
builtins.__import__ = watched
def reached(module, seen):
    if module.startswith('lsqlp_xp') and module not in seen:
        __import__(module)
        seen.add(module)
        for other in list(taken[module]): reached(other, seen)
    return seen
for roots in sys.argv[1:]: print(*set().union(*(reached(root, set()) for root in roots.split())))
"""


def python(code, *arguments, **keywords):
    return subprocess.check_output([sys.executable, "-c", code, *arguments], text=True, **keywords)


def keys_of(install):
    code = f"""import sys; from lsqlp_xp._fused.build import native
assert native.__file__.startswith({str(install)!r})
print(*(native.kernel_for(name, 4).cache_name for name in ('lp', 'box')))
assert 'numba' not in sys.modules"""
    return python(code, cwd=install.parent, env=os.environ | {"PYTHONPATH": str(install)}).split()


@pytest.fixture
def install(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "site" / "lsqlp_xp", ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path / "site"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("LSQLP_CACHE_DIR", str(tmp_path / "new" / "cache"))
    cache.store(NAME, CODE)
    assert cache.load(NAME) == CODE
    return cache.folder()


def test_the_table_lists_every_kernel():
    assert {entry.parent.name for entry in PACKAGE.glob("_fused/kernels/*/entry.py")} == {
        entry_module(name).split(".")[-2] for name in native.KERNELS
    }


def test_the_key_covers_exactly_what_the_interpreter_imports():
    roots = [native.kernel_for(name, 4).recipe.modules for name in native.KERNELS]
    for modules, line in zip(roots, python(WATCHED_IMPORT, *map(" ".join, roots)).splitlines(), strict=True):
        assert set(sources.reached_from(modules)) == set(line.split())
        assert {"lsqlp_xp._fused.build.simd", "lsqlp_xp._data.status"} <= set(line.split())


def test_the_cuda_key_covers_its_own_compiler():
    reached = sources.reached_from(binaries.CudaKernel(binaries.Variant("lp", 80)).recipe.modules)
    assert {
        "lsqlp_xp._fused.build.cuda.vocabulary",
        "lsqlp_xp._fused.kernels.primal.iteration",
    } <= reached.keys()
    assert not {"lsqlp_xp._fused.build.simd", "lsqlp_xp._fused.run.cuda.policy"} & reached.keys()


def test_the_key_follows_the_kernels_sources_and_not_the_hosts(install):
    def changed_by(*paths):
        before = keys_of(install)
        for path in paths:
            with open(install / "lsqlp_xp" / path, "a") as file:
                file.write("EDITED = 1\n")
        return [old != new for old, new in zip(before, keys_of(install), strict=True)]

    assert (
        changed_by("_fused/build/cache.py", "_fused/build/native.py", "_fused/run/cpu.py", "_api/solve.py")
        == [False] * 2
    )
    assert changed_by("_fused/kernels/primal/entry.py") == [True, False]
    assert changed_by("_data/tolerances.py") == [True, True]


def test_a_zipped_install_has_the_same_keys(install):
    assert keys_of(Path(shutil.make_archive(install, "zip", install))) == keys_of(install)


def test_a_missing_source_gives_no_key():
    with pytest.raises(OSError, match="source of lsqlp_xp._fused.absent.entry"):
        sources.digest(["lsqlp_xp._fused.absent.entry"], ())


def test_a_damaged_or_renamed_entry_is_not_loaded(folder):
    entry = folder / f"{NAME}.bin"
    shutil.copy(entry, folder / f"box-8-{KEY}.bin")
    entry.write_bytes(entry.read_bytes()[:-1])
    assert cache.load(NAME) is None and cache.load(f"box-8-{KEY}") is None


@posix
def test_new_folders_are_private_whatever_the_umask(tmp_path, monkeypatch):
    monkeypatch.setenv("LSQLP_CACHE_DIR", str(tmp_path / "new" / "cache"))
    before = os.umask(0)
    try:
        cache.store(NAME, CODE)
    finally:
        os.umask(before)
    assert [path.stat().st_mode & 0o777 for path in sorted(tmp_path.rglob("*"))] == [0o700, 0o700, 0o644]


@posix
@pytest.mark.parametrize("name", [".", f"{NAME}.bin"])
@pytest.mark.parametrize("mode", [0o775, 0o757, 0o1777, pytest.param(None, marks=root)])
def test_what_another_user_could_have_written_is_not_loaded_but_is_replaced(folder, name, mode):
    if mode is None:
        os.chown(folder / name, OTHER_USER, -1)
    else:
        (folder / name).chmod(mode)
    assert cache.load(NAME) is None
    cache.store(NAME, b"our own")
    assert cache.load(NAME) == b"our own"


@posix
def test_an_entry_must_be_a_plain_file(folder):
    entry = folder / f"{NAME}.bin"
    entry.symlink_to(entry.rename(folder / "elsewhere"))
    assert cache.load(NAME) is None
    entry.unlink()
    os.mkfifo(entry)
    assert cache.load(NAME) is None


@root
def test_only_a_trusted_link_leads_to_the_cache(folder, tmp_path, monkeypatch):
    (link := tmp_path / "link").symlink_to(folder)
    monkeypatch.setenv("LSQLP_CACHE_DIR", str(link))
    assert cache.load(NAME) == CODE
    os.lchown(link, OTHER_USER, -1)
    assert cache.load(NAME) is None


@root
@pytest.mark.parametrize("mode", [0o755, 0o1777])
def test_roots_cache_serves_other_users(monkeypatch, mode):
    with tempfile.TemporaryDirectory() as baked:
        os.chmod(baked, mode)
        monkeypatch.setenv("LSQLP_CACHE_DIR", baked)
        cache.writable_folder(0o755)
        cache.store(NAME, CODE)
        code = f"import os; from lsqlp_xp._fused.build import cache; os.setuid({OTHER_USER})\n"
        assert python(code + f"print(cache.load({NAME!r}).decode())").strip() == CODE.decode()


def test_only_our_own_unused_files_are_removed(folder):
    old = [f"lsq-1-{KEY}.bin", f"lp-float32-sm_80-{KEY}.bin", "lp-8.turn", "lsq-float64-80.turn"]
    old += [f"box-4-{KEY}.123.partial", f"box-4-{KEY}.turn"]
    foreign = ["notes.txt", "lp-8.bin", f"model-8-{KEY}.bin", f"lp-8-{KEY}.bin.saved"]
    for name in [*old, *foreign, f"{NAME}.bin"]:
        (folder / name).touch()
        os.utime(folder / name, (time.time() - 31 * 86400,) * 2)
    cache.load(NAME)
    cache.store(other_install := f"lp-8-{KEY[::-1]}", CODE)
    cache.remove_unused(native.KERNELS)
    assert set(os.listdir(folder)) == {*foreign, f"{NAME}.bin", f"{other_install}.bin"}
