"""Compilation of hot loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
# No fastmath: with it, a kernel read from the cache rounds differently from one just compiled, so
# that the first build differs from the next. Kernels allocate nothing, so they count no references.
_OPTIONS: dict[str, Any] = {"nogil": True, "_nrt": False, "error_model": "numpy"}


def inlined(function: _Function) -> _Function:
    """Compile into each caller, so that the caller's loop can still vectorise."""
    return cast(_Function, numba.njit(inline="always", **_OPTIONS)(function))


def compiled(function: _Function) -> _Function:
    """Compile on first call, and cache on disk if there is a writable place for it."""
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(_Function, numba.njit(**_OPTIONS)(function))
