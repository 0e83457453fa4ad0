"""Keeps compiled kernels on disk, under a key of all the source that can be compiled into them.

Numba's own key is the kernel's file alone, so it misses a change in a function or a constant that
the kernel takes from another file.
"""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba import config
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

# Imports at the top level of a module: `from SOURCE import NAMES`, or `import NAMES`.
_IMPORT = re.compile(rb"^(?:from +([\w.]+) +)?import +(\([^)]*\)|.*)", re.MULTILINE)


class _CacheFiles(IndexDataCacheFile):
    """Safe for several writers: one may lose its entry, but none can point to another's code."""

    def save(self, key: Any, data: Any) -> None:
        # Numba takes the first number that its index does not have, and so may another process.
        name = self._data_name(int(hashlib.sha256(repr(key).encode()).hexdigest()[:12], 16))
        self._save_data(name, data)
        self._save_index(self._load_index() | {key: name})


class KernelCache(FunctionCache):
    """Numba's cache with that key. A cache that cannot be read or written only costs time."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._key = source_digest(Path(function.__code__.co_filename))
        # The key is in the files' names, so that no index can point to stale code.
        name = f"{self._impl.filename_base}.{self._key}"
        if config.BOUNDSCHECK:  # numba's own key does not tell checked code from unchecked
            name += ".checked"
        self._cache_file = _CacheFiles(self.cache_path, name, self._key)

    @property
    def is_empty(self) -> bool:
        return not any(Path(self.cache_path).glob(f"{self._impl.filename_base}.{self._key}.*"))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # Numba's own would first import all that it needs to compile, which takes 0.4 s.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # such as a full disk
            self._remove_stale_files()
            super().save_overload(sig, data)

    def _remove_stale_files(self) -> None:
        for path in Path(self.cache_path).glob(f"{self._impl.filename_base}.*"):
            if self._key not in path.name:
                path.unlink(missing_ok=True)


@cache
def source_digest(module: Path) -> str:
    """A digest of a module's source, and of all that it imports from its package, at any depth."""
    package = module.parent
    while (package.parent / "__init__.py").is_file():
        package = package.parent
    reached, pending = {module}, [module]
    while pending:
        new = _imported_files(pending.pop(), package) - reached
        reached |= new
        pending += new
    return hashlib.sha256(b"\0".join(map(_source, sorted(reached)))).hexdigest()[:16]


@cache
def _source(module: Path) -> bytes:
    return module.read_bytes()


@cache
def _imported_files(module: Path, package: Path) -> frozenset[Path]:
    """The files of `package` that a module imports."""
    root = package.parent if (package / "__init__.py").is_file() else package
    targets = []
    for source, names in _IMPORT.findall(_source(module)):
        dotted = source.decode().lstrip(".")
        level = len(source) - len(dotted)
        parent = (module.parents[level - 1] if level else root).joinpath(*dotted.split("."))
        if parent == root or parent.is_relative_to(package):
            targets.append(parent)
            if parent.is_dir():  # then the names may be modules too
                words = re.findall(r"\w[\w.]*", names.decode())
                targets += [parent.joinpath(*word.split(".")) for word in words]
    files = [path / "__init__.py" if path.is_dir() else path.with_suffix(".py") for path in targets]
    return frozenset(path for path in files if path.is_relative_to(package) and path.is_file())
