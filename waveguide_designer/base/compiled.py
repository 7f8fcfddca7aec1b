"""Decorators that compile hot loops with numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from .fingerprint import code_fingerprint

_Function = TypeVar("_Function", bound=Callable[..., Any])
# The first and the last version that `numba_internals` was tested with. Any other compiles in
# numba's ordinary way, which is slower on first use and gives the same results.
_TESTED_VERSIONS = (0, 61), (0, 68)
# No fastmath: with it, a kernel read from the cache rounds differently from one just compiled, so
# that the first build differs from the next.
_OPTIONS = {"nogil": True, "error_model": "numpy"}


def inlined(function: _Function) -> _Function:
    """Compile into each caller, so that the caller's loop can still vectorise."""
    return cast(_Function, _kernel(function, _OPTIONS | {"forceinline": True}, cached=False))


def compiled(function: _Function) -> _Function:
    """Compile on first call, and cache on disk if there is a writable place for it."""
    return cast(_Function, _kernel(function, _OPTIONS, cached=True))


def _kernel(function: Callable[..., Any], options: dict[str, Any], *, cached: bool) -> Any:
    if getattr(numba.config, "DISABLE_JIT", False):
        return function
    if _TESTED_VERSIONS[0] <= numba.version_info.short <= _TESTED_VERSIONS[1]:
        from .numba_internals import kernel_of

        return kernel_of(function, options, cached=cached)
    if cached:
        # numba names its cache after the function, and notices no change in what that calls.
        function.__qualname__ += "_" + code_fingerprint().partition("+")[2]
    try:
        return numba.njit(function, cache=cached, **options)
    except RuntimeError:  # there is no writable place for the cache
        return numba.njit(function, **options)
