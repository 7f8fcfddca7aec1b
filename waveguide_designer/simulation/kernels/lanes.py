"""Sixteen single-precision numbers, the *lanes* of a SIMD vector, as one value in compiled kernels.

The compiler's own vectoriser gives up on short loops and on loops with many inputs. These values
are vectors from the start, and each processor works on as many lanes at once as it can. They take
+ − × ÷ with each other and with plain numbers. There is no physics here: each function tells numba,
through its extension interface, which LLVM instruction to use.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from ...base.arrays import Floats

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
# AVX-512 keeps 32 sets of lanes in registers. AVX2 and ARM's NEON keep 8.
# numba's target counts, which NUMBA_CPU_NAME and NUMBA_CPU_FEATURES may set apart from the host.
_TARGET_FEATURES = getattr(config, "CPU_FEATURES", None)
MANY_REGISTERS = "+avx512f" in (
    binding.get_host_cpu_features().flatten() if _TARGET_FEATURES is None else _TARGET_FEATURES
)


def aligned_zeros(*shape: int) -> Floats:
    """Single-precision zeros that start on a cache line, where loads are twice as quick."""
    spare = np.zeros(math.prod(shape) + LANES, dtype=np.float32)
    skip = -(spare.ctypes.data // spare.itemsize) % LANES
    return spare[skip : skip + math.prod(shape)].reshape(shape)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, _VECTOR)  # type: ignore[no-untyped-call]


def _intrinsic(typer: Any) -> Any:
    """Callers leave out the typer's first argument, which a type checker cannot follow."""
    return extending.intrinsic(typer)


def _address(context: Any, builder: Any, array_type: Any, array: Any, start: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [start]), _VECTOR.as_pointer())


def _is_contiguous(array: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C")


@_intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """The lanes from entry `start` of a contiguous array, counted flat. Bounds are not checked."""

    def code(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=4)

    return (_lanes(array, types.intp), code) if _is_contiguous(array) else None


@_intrinsic
def store(_: Any, array: Any, start: Any, value: Any) -> Any:
    """The reverse of `load`."""

    def code(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=4)

    return (types.void(array, types.intp, _lanes), code) if _is_contiguous(array) else None


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


@_intrinsic
def spread(_: Any, number: Any) -> Any:
    """One number in every lane."""
    return _lanes(types.float32), lambda _, builder, __, values: _spread(builder, *values)


def _built_in(name: str) -> Any:
    def code(_: Any, builder: Any, __: Any, values: Any) -> Any:
        signature = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
        function = cgutils.get_or_insert_function(
            builder.module, signature, f"llvm.{name}.v{LANES}f32"
        )
        return builder.call(function, values)

    return code


@_intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, in one instruction where the processor has one."""
    return _lanes(_lanes, _lanes, _lanes), _built_in("fmuladd")


@_intrinsic
def negated(_: Any, value: Any) -> Any:
    """Costs nothing as a factor of `multiply_add`."""
    return _lanes(_lanes), lambda _, builder, __, values: builder.fneg(*values)


@_intrinsic
def root(_: Any, value: Any) -> Any:
    return _lanes(_lanes), _built_in("sqrt")


@_intrinsic
def magnitude(_: Any, value: Any) -> Any:
    return _lanes(_lanes), _built_in("fabs")


@_intrinsic
def where_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane, `then` where a < b."""

    def code(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *values[:2]), *values[2:])

    return _lanes(_lanes, _lanes, _lanes, _lanes), code


@_intrinsic
def one_behind(_: Any, low: Any, high: Any) -> Any:
    """Of two neighbouring sets of lanes, the higher one moved one entry back."""

    def code(_: Any, builder: Any, __: Any, values: Any) -> Any:
        lanes = list(range(LANES - 1, 2 * LANES - 1))
        return builder.shuffle_vector(*values, ir.VectorType(ir.IntType(32), LANES)(lanes))

    return _lanes(_lanes, _lanes), code


def _add_operator(operation: Any, instruction: str) -> None:
    """For two sets of lanes, or for one and a number, which stands for itself in every lane."""

    def kind_of(a: Any, b: Any) -> Any:
        known = all(kind == _lanes or isinstance(kind, types.Float) for kind in (a, b))
        return _lanes if known and _lanes in (a, b) else None

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = (
            v if kind == _lanes else _spread(builder, context.cast(builder, v, kind, types.float32))
            for v, kind in zip(values, signature.args, strict=True)
        )
        # Lets a product and a sum become one instruction, as in `multiply_add`.
        return getattr(builder, instruction)(*operands, flags=["contract"])

    type_callable(operation)(lambda _: kind_of)
    for kinds in ((_lanes, _lanes), (_lanes, types.Float), (types.Float, _lanes)):
        lower_builtin(operation, *kinds)(code)


_add_operator(operator.add, "fadd")
_add_operator(operator.sub, "fsub")
_add_operator(operator.mul, "fmul")
_add_operator(operator.truediv, "fdiv")
_add_operator(operator.iadd, "fadd")
