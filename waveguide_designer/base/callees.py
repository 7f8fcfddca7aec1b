"""Kernels that call kernels, compiled in one go.

numba optimises each function, makes machine code and Python wrappers for it, and then does all that
again inside each caller. Here a callee is only translated and tidied, and the outermost kernel is
optimised with everything that it calls. Without the tidying, loops run up to 2.7 times slower.
"""

import inspect
import logging
from collections.abc import Callable
from functools import cache
from typing import Any

from numba.core import compiler, registry
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.types import Type
from numba.extending import lower_builtin, type_callable

_LOG = logging.getLogger(__name__)


class _Translation(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class Kernel(registry.CPUDispatcher):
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
