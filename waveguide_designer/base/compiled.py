"""Compilation of hot loops."""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

_Function = TypeVar("_Function", bound=Callable[..., Any])
# No fastmath: with it, a kernel read from the cache rounds differently from one just compiled, so
# that the first build differs from the next. Kernels allocate nothing, so they count no references.
_OPTIONS: dict[str, Any] = {"nogil": True, "_nrt": False, "error_model": "numpy"}


def inlined(function: _Function) -> _Function:
    """Compile into each caller, so that the caller's loop can still vectorise."""
    return cast(_Function, numba.njit(inline="always", **_OPTIONS)(function))


def compiled(function: _Function) -> _Function:
    """Compile on first call, and cache on disk if there is a writable place for it."""
    kernel: Any = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):
        kernel._cache = _Cache(function)  # type: ignore[no-untyped-call]
    return cast(_Function, kernel)


class _Cache(FunctionCache):
    """numba's own cache notices a change in the kernel's file only, and not in what it calls."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._cache_file._source_stamp = _digest(self._py_func.__module__)
        return super().load_overload(sig, target_context)  # type: ignore[no-untyped-call]


@cache
def _digest(module: str) -> str:
    """Of a module, and of the constants, records and compiled functions that reach into it."""
    digest, modules = hashlib.sha256(), [module, __name__]
    for name in modules:
        names = vars(sys.modules[name])
        digest.update(Path(names["__file__"]).read_bytes())
        functions = [value.py_func for value in names.values() if hasattr(value, "py_func")]
        called = {word for function in functions for word in function.__code__.co_names}
        for word, value in names.items():
            if isinstance(value, int | float):
                digest.update(f"{word}={value}".encode())
            elif word in called or hasattr(value, "py_func") or hasattr(value, "_fields"):
                home = getattr(value, "__module__", getattr(value, "__name__", ""))
                if home.partition(".")[0] == module.partition(".")[0] and home not in modules:
                    modules.append(home)
    return digest.hexdigest()
