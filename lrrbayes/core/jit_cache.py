"""Compiled functions on disk, valid for as long as all the source behind them is unchanged.

Numba's own cache watches a function's file alone, though the functions and constants that it takes
from other files are compiled into it, and it raises when a cache file is damaged or cannot be
written. It has no public way to change either, so `jit.py` makes a `DiskCache` the private
`_cache` of each function, and Numba's `CompileResultCacheImpl` finds the folder and serialises.
Whatever fails here, the function is compiled as if there were no cache.
"""

import ast
import hashlib
import logging
import pickle
import re
import sys
import time
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import numba
import numpy as np

from lrrbayes import _IMPORTED_AT
from lrrbayes.core.files import write_file
from lrrbayes.core.progress import compiling

# Unindented imports: compiled code cannot see names that are imported inside a function.
_IMPORT = re.compile(rb"^(?:from +\S+ +import *\((?:[^)#]|#.*\n)*\)|(?:from|import) .*)", re.M)


class DiskCache:
    """One function's compiled versions: a file for each signature, led by a checksum.

    The checksum covers the file's content and the source from which it was compiled, so a stale
    file and a damaged one are both passed over, and then replaced. A `variant` stands for whatever
    the function takes from the scope around it.
    """

    def __init__(self, function: Callable[..., Any], variant: str = "") -> None:
        self._function = function
        self._variant = variant

    @cached_property
    def _numba(self) -> Any:
        from numba.core.caching import CompileResultCacheImpl

        return CompileResultCacheImpl(self._function)

    @property
    def cache_path(self) -> str:
        return self._numba.locator.get_cache_path()

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (compiled := self._load(signature, context)) is None:
            compiling()
        return compiled

    def _load(self, signature: Any, context: Any) -> Any:
        try:
            context.refresh()
            content = self._file(signature, context.codegen()).read_bytes()
            checksum = content[:32]
            payload = content[32:]
            if checksum != self._checksum(signature, payload):
                return None
            saved_signature, compiled = pickle.loads(payload)
            return self._numba.rebuild(context, compiled) if saved_signature == signature else None
        except Exception:
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            from numba.core.serialize import dumps

            if self._numba.check_cachable(compiled):
                payload = dumps((signature, self._numba.reduce(compiled)))
                if checksum := self._checksum(signature, payload):
                    write_file(self._file(signature, compiled.codegen), checksum + payload)
        except Exception:
            _say_uncached()

    def flush(self) -> None:
        """Numba calls this to recompile. Nothing saved can be out of date."""

    def _file(self, signature: Any, codegen: Any) -> Path:
        function = self._function
        variant = repr((signature, codegen.magic_tuple(), self._variant)).encode()
        if function.__closure__ and not self._variant:
            from numba.core.serialize import dumps

            variant += dumps([cell.cell_contents for cell in function.__closure__])
        name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        tag = hashlib.sha256(function.__qualname__.encode() + variant).hexdigest()[:16]
        return Path(self.cache_path, f"{name}.{sys.implementation.cache_tag}.{tag}.nbc")

    def _checksum(self, signature: Any, payload: bytes) -> bytes | None:
        digests = source_digests(self._function.__module__, *_modules_of(signature))
        if digests is None:
            return None
        line = self._function.__code__.co_firstlineno
        origin = (numba.__version__, np.__version__, line, sorted(digests.items()))
        return hashlib.sha256(repr(origin).encode() + payload).digest()


def _modules_of(types: Any) -> Iterator[str]:
    """Those that define the named tuples among Numba's `types`: a closure brings its own code."""
    for one in getattr(types, "args", types):
        if isinstance(one, numba.types.CPointer):
            yield from _modules_of([one.dtype])
        if hasattr(one, "instance_class"):
            yield one.instance_class.__module__
        if isinstance(one, numba.types.BaseTuple):
            yield from _modules_of(one)


def source_digests(module: str, *others: str) -> dict[str, str] | None:
    """Digests of modules and of all that they import from the first's package, directly or not.

    None if one of the files has changed since this process imported the package, as under an open
    notebook: what is in memory may then be neither the old source nor the new.
    """
    packages = (module.partition(".")[0], __name__.partition(".")[0])
    digests: dict[str, str] = {}
    waiting = [module, *others]
    while waiting:
        name = waiting.pop()
        if name in digests:
            continue
        loaded = sys.modules[name]
        path = Path(str(loaded.__file__))
        status = path.stat()
        if any(_IMPORTED_AT < at <= time.time() for at in (status.st_mtime, status.st_ctime)):
            return None
        digests[name], imported = _read(path, loaded.__package__, status.st_mtime_ns)
        if name == __name__:  # What the cache itself imports is not compiled.
            continue
        waiting += [
            other
            for other in imported
            if other.partition(".")[0] in packages
            and getattr(sys.modules.get(other), "__file__", None)
        ]
    return digests


@cache
def _read(path: Path, package: str | None, modified: int) -> tuple[str, list[str]]:
    """A file's digest, and every dotted name that it imports, whether a module or not."""
    source = path.read_bytes()
    names = []
    for statement in _IMPORT.findall(source):
        try:
            node = ast.parse(statement).body[0]
        except SyntaxError:  # A line of a docstring.
            continue
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            names += [origin, *(f"{origin}.{alias.name}" for alias in node.names)]
    return hashlib.sha256(source).hexdigest(), names


@cache
def _say_uncached() -> None:
    logging.getLogger("lrrbayes").warning(
        "Compiled code cannot be saved, so the next run will compile it again. If the disk is "
        "full or read-only, set NUMBA_CACHE_DIR to a folder with room."
    )
