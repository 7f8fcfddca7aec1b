"""The rotation of eight pairs of sites at once, written as vector instructions.

The compiler's own vectoriser neither fuses a product with its sum nor uses a mask, and is half
as quick. A processor with narrower registers splits each instruction.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8
_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)


@intrinsic
def turn_pairs(
    _: Any, planes: Any, a: Any, b: Any, imaginary: Any, paired: Any, factors: Any
) -> Any:
    """Turn the sites from entries `a` and `b` of `planes`, whose imaginary parts lie further on.

    `factors` holds c, and the real and imaginary parts of w, p and q. Where a bit of the byte
    `paired` is set, (a, b) becomes (c·a + w·b, c·b − w*·a). Elsewhere it becomes (p·a, q·b).
    Bounds are not checked.
    """

    def code(context: Any, builder: Any, _: Any, values: Any) -> None:
        array, first_a, first_b, onward, bits, numbers = values
        data = context.make_array(planes)(context, builder, array).data
        starts = first_a, builder.add(first_a, onward), first_b, builder.add(first_b, onward)
        places = [builder.bitcast(builder.gep(data, [s]), _VECTOR.as_pointer()) for s in starts]
        fused = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_VECTOR, [_VECTOR] * 3), f"llvm.fmuladd.v{LANES}f64"
        )

        def spread(number: Any) -> Any:
            first = builder.insert_element(_VECTOR(None), number, _INDEX(0))
            return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))

        def dot(x: Any, y: Any, *more: Any) -> Any:
            return builder.call(fused, [x, y, dot(*more)]) if more else builder.fmul(x, y)

        c, w_re, w_im, p_re, p_im, q_re, q_im = map(spread, cgutils.unpack_tuple(builder, numbers))
        a_re, a_im, b_re, b_im = (builder.load(place, align=8) for place in places)
        minus = builder.fneg
        turned = (
            dot(w_re, b_re, minus(w_im), b_im, c, a_re),
            dot(w_re, b_im, w_im, b_re, c, a_im),
            dot(minus(w_re), a_re, minus(w_im), a_im, c, b_re),
            dot(minus(w_re), a_im, w_im, a_re, c, b_im),
        )
        with builder.if_else(builder.icmp_unsigned("==", bits, bits.type(255)), True) as branches:
            with branches[0]:
                for place, value in zip(places, turned, strict=True):
                    builder.store(value, place, align=8)
            with branches[1]:
                alone = (
                    dot(p_re, a_re, minus(p_im), a_im),
                    dot(p_re, a_im, p_im, a_re),
                    dot(q_re, b_re, minus(q_im), b_im),
                    dot(q_re, b_im, q_im, b_re),
                )
                mask = builder.bitcast(bits, ir.VectorType(ir.IntType(1), LANES))
                for place, value, other in zip(places, turned, alone, strict=True):
                    builder.store(builder.select(mask, value, other), place, align=8)

    whole = types.intp
    return types.void(planes, whole, whole, whole, types.uint8, factors), code
