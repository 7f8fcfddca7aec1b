"""Compilation of hot loops."""

import hashlib
import pickle
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.serialize import dumps

from .callees import Kernel

_Function = TypeVar("_Function", bound=Callable[..., Any])
# No fastmath: with it, a kernel read from the cache rounds differently from one just compiled, so
# that the first build differs from the next. Kernels allocate nothing, so they count no references.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "_nrt": False,
    "error_model": "numpy",
    "nopython": True,
    "no_cfunc_wrapper": True,
}


def inlined(function: _Function) -> _Function:
    """Compile into each caller, so that the caller's loop can still vectorise."""
    return cast(_Function, _kernel(function, forceinline=True))


def compiled(function: _Function) -> _Function:
    """Compile on first call, and cache on disk if there is a writable place for it."""
    kernel = _kernel(function)
    with suppress(RuntimeError):
        kernel._cache = _Cache(function)  # type: ignore[no-untyped-call]
    return cast(_Function, kernel)


def _kernel(function: Callable[..., Any], **options: Any) -> Any:
    if getattr(numba.config, "DISABLE_JIT", False):
        return function
    return Kernel(function, targetoptions=_OPTIONS | options)


class _Checksummed(CompileResultCacheImpl):
    """Damaged machine code would load without a word, and then crash or give wrong numbers."""

    def reduce(self, cres: Any) -> tuple[int, bytes]:
        content = dumps(super().reduce(cres))  # type: ignore[no-untyped-call]
        return zlib.crc32(content), content

    def rebuild(self, target_context: Any, payload: tuple[int, bytes]) -> Any:
        if zlib.crc32(payload[1]) != payload[0]:
            raise pickle.UnpicklingError
        return super().rebuild(target_context, pickle.loads(payload[1]))  # type: ignore[no-untyped-call]


class _Cache(FunctionCache):
    """numba's own cache notices no change in what a kernel calls, and fails if it is damaged."""

    _impl_class = _Checksummed

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._cache_file._source_stamp = _digest(self._py_func.__module__)
        try:
            return super().load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        except Exception:  # a crash or a full disk leaves files that fail in many ways
            with suppress(OSError):
                self.flush()  # type: ignore[no-untyped-call]
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # the kernel is compiled, and runs without its cache
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]


@cache
def _digest(module: str) -> str:
    """Of a module, and of the constants, records and compiled functions that reach into it."""
    digest, modules = hashlib.sha256(), [module, __name__, Kernel.__module__]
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
