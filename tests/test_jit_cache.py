"""Compiled functions follow their source, and survive a cache that is damaged or unwritable."""

import ast
import importlib
import os
import sys
import time
from pathlib import Path

import numba
import pytest

import lrrbayes
from lrrbayes.core import jit_cache

IMPORT = "from lrrbayes.core.jit import compiled\n"
SOURCES = {
    "__init__": "",
    "constants": "SCALE = 2.0\n",
    "relay": "from .constants import (  # (the only one)\n    SCALE,\n)\n",
    "inner": IMPORT + "from toy.relay import SCALE\n@compiled\ndef f(x):\n    return SCALE * x\n",
    "outer": IMPORT + "from toy import inner\n@compiled\ndef g(x):\n    return inner.f(x) + 1\n",
    "unrelated": "OTHER = 1\n",
}


class Toy:
    """A package of compiled functions, which `start` imports as a new process would."""

    def __init__(self, folder, monkeypatch):
        self.folder, self.monkeypatch = folder, monkeypatch
        folder.mkdir()
        for name, text in SOURCES.items():
            (folder / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        path = self.folder / f"{name}.py"
        before = path.stat()
        time.sleep(0.02)  # Files are stamped by a coarser clock than `time.time`.
        path.write_text(path.read_text().replace(old, new))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    def forget(self):
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]

    def start(self, module="outer"):
        self.forget()
        jit_cache._read.cache_clear()
        jit_cache._say_uncached.cache_clear()
        self.monkeypatch.setattr(jit_cache, "_IMPORTED_AT", time.time())
        importlib.import_module("toy.unrelated")
        return importlib.import_module(f"toy.{module}")

    def run(self):
        """g(10), and whether it came from the cache."""
        g = self.start().g
        return g(10.0), bool(g.stats.cache_hits)

    def saved(self):
        return sorted(self.folder.glob("__pycache__/*.nbc"))


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    package = Toy(tmp_path / "toy", monkeypatch)
    yield package
    package.forget()


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("outer", "+ 1", "+ 2", (22, False)),
        ("inner", "SCALE * x", "SCALE + x", (13, False)),
        ("constants", "2.0", "3.0", (31, False)),
        ("unrelated", "1", "2", (21, True)),
    ],
)
def test_an_edit_recompiles_what_depends_on_it_and_nothing_else(toy, name, old, new, expected):
    assert toy.run() == (21, False)
    toy.edit(name, old, new)  # Neither the size nor the time of modification changes.
    assert toy.run() == expected
    assert toy.run() == (expected[0], True)
    assert len(toy.saved()) == 2


def test_an_update_under_a_running_process_does_not_poison_the_cache(toy):
    toy.start("constants")
    toy.edit("constants", "2.0", "3.0")
    assert importlib.import_module("toy.outer").g(10.0) == 21
    assert toy.run() == (31, False)


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:900] + b"?" * 9 + b[909:]]
)
def test_a_damaged_cache_is_replaced(toy, damage):
    toy.run()
    for path in toy.saved():
        path.write_bytes(damage(path.read_bytes()))
    assert [toy.run(), toy.run()] == [(21, False), (21, True)]


def test_a_full_disk_leaves_no_stale_code(toy, caplog, full_disk):
    toy.run()
    toy.edit("constants", "2.0", "3.0")
    with full_disk(500):
        result = toy.run()
    assert result == (31, False)
    assert caplog.text.count("NUMBA_CACHE_DIR") == 1
    assert toy.run() == (31, False)


def test_functions_run_where_no_folder_can_be_written(toy, monkeypatch, caplog):
    blocked = toy.folder / "__pycache__"
    blocked.write_text("")
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(blocked))
    assert toy.start().g(10.0) == 21
    assert "cannot be saved" in caplog.text


def test_functions_run_if_numba_changes_its_private_interface(toy, monkeypatch):
    monkeypatch.delattr("numba.core.caching.CompileResultCacheImpl")
    assert toy.start().g(10.0) == 21
    assert not toy.saved()


@pytest.mark.slow
def test_every_import_that_the_package_makes_on_loading_is_seen():
    def on_loading(node):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif not isinstance(node, ast.FunctionDef) and not (
            isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
        ):
            for child in ast.iter_child_nodes(node):
                yield from on_loading(child)

    for path in Path(lrrbayes.__file__).parent.rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        ours = {name for name in on_loading(ast.parse(source)) if name.startswith("lrrbayes")}
        assert ours <= set(jit_cache._read(path, None, 0)[1]), path
        assert "cache=True" not in source, path


def test_a_function_follows_the_closure_that_it_is_given(toy):
    calls = "from lrrbayes.core.closures import call, closure\nfrom typing import NamedTuple\n"
    caller = "@compiled\ndef g(f, x):\n    return call(f, x)\n"
    scaled = (
        "@closure\nclass F(NamedTuple):\n  a: float\n  def __call__(s, x): return 2 * s.a * x\n"
    )
    (toy.folder / "caller.py").write_text(IMPORT + calls + caller)
    (toy.folder / "scaled.py").write_text(calls + scaled)
    time.sleep(0.02)

    def run():
        g = toy.start("caller").g
        # Numba remembers a named tuple's type by its name, which a new process would not.
        f = importlib.import_module("toy.scaled").F(3.0)
        return g.compile((numba.typeof(f), numba.float64))(f, 10.0), bool(g.stats.cache_hits)

    assert [run(), run()] == [(60, False), (60, True)]
    toy.edit("scaled", "2 *", "5 *")
    assert run() == (150, False)
