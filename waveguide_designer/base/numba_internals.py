"""Quicker compiling and a safer cache, both built on numba's internals.

`compiled` imports this only for versions of numba that it was tested with.

Compiling: numba optimises each function, makes machine code and Python wrappers for it, and then
does all that again inside each caller. Here a called function is only translated and tidied, and
the outermost kernel is optimised with everything that it calls. That saves about 40 % of the time.
Without the tidying, loops run up to 2.7 times slower.

The cache: numba's own notices no change in what a kernel calls, and fails if it is damaged.
"""

import hashlib
import inspect
import logging
import pickle
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import compiler, registry
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.serialize import dumps
from numba.core.types import Type
from numba.extending import lower_builtin, type_callable

# The command line listens to this, to show that compiling is under way.
_LOG = logging.getLogger("waveguide_designer.compiling")
# Kernels allocate nothing, so they need no counting of references.
_OPTIONS = {"nopython": True, "_nrt": False, "no_cfunc_wrapper": True}


def kernel_of(function: Callable[..., Any], options: dict[str, Any], *, cached: bool) -> Any:
    """`function`, compiled on its first call. Without a writable place, nothing is cached."""
    kernel: Any = _Kernel(function, targetoptions=_OPTIONS | options)
    if cached:
        with suppress(RuntimeError):
            kernel._cache = _Cache(function)  # type: ignore[no-untyped-call]
    return kernel


class _Translation(JITCodeLibrary):
    """A function in LLVM's language, which is left for its caller to optimise."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Kernel(registry.CPUDispatcher):
    """A compiled function. Within another one, it stands for its translation."""

    @property
    def _numba_type_(self) -> Any:
        return _callee_type(self)

    @global_compiler_lock  # type: ignore[untyped-decorator]
    def compile(self, sig: Any) -> Any:
        # numba types the same few operations thousands of times, in a seventh of its time.
        context: Any = self.typingctx
        resolve, known = context.resolve_function_type, dict[object, Any]()

        def resolve_once(func: Any, args: Any, kws: Any) -> Any:
            if kws or not all(isinstance(kind, Type) for kind in args):
                return resolve(func, args, kws)
            if known.get(key := (func, *args)) is None:
                known[key] = resolve(func, args, kws)
            return known[key]

        context.resolve_function_type = resolve_once
        try:
            return super().compile(sig)
        finally:
            context.resolve_function_type = resolve


@cache
def _callee_type(kernel: Any) -> Any:
    """The type under which other kernels call this one. It translates it for each signature."""

    def key() -> None:
        """What numba knows this callee by."""

    @cache
    def signature_for(*kinds: Any) -> Any:
        flags = kernel.targetdescr.options.parse_as_flags(compiler.Flags(), kernel.targetoptions)
        flags.no_compile = flags.no_cpython_wrapper = True
        library = _Translation(kernel.targetctx.codegen(), kernel.__qualname__)  # type: ignore[no-untyped-call]
        contexts = kernel.typingctx, kernel.targetctx
        result = compiler.compile_extra(*contexts, kernel.py_func, kinds, None, flags, {}, library)

        _LOG.info("Compiled %s", kernel.py_func.__name__)

        def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            context.add_linking_libs([library])
            return context.call_internal(builder, result.fndesc, signature, values)

        lower_builtin(key, *kinds)(call)
        return result.signature

    @type_callable(key)
    def typer(_: Any) -> Callable[..., Any]:
        def typed(*kinds: Any) -> Any:
            return signature_for(*kinds)

        typed.pysig = inspect.signature(kernel.py_func)  # type: ignore[attr-defined]
        return typed

    kernel.typingctx.refresh()
    return kernel.typingctx.resolve_value_type(key)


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
    """An entry holds while the `_digest` of its module does. A damaged one is compiled anew."""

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
