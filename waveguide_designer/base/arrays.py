"""Array types shared by the whole package."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

# The two nodes of Gauss–Legendre quadrature, as shares of an interval. Their weights are equal.
GAUSS_NODES = np.array([0.5 - 0.5 / np.sqrt(3), 0.5 + 0.5 / np.sqrt(3)])

_Array = TypeVar("_Array", bound=NDArray[Any])


def frozen(array: _Array) -> _Array:
    """Make `array` read-only, so that the value which holds it stays immutable."""
    array.setflags(write=False)
    return array


def extended(at: ArrayLike, known: ArrayLike, values: ArrayLike) -> Floats:
    """Interpolate between rising places, and go on in a straight line beyond both ends."""
    at, known, values = (np.asarray(each, dtype=float) for each in (at, known, values))
    first, last = (values[[1, -1]] - values[[0, -2]]) / (known[[1, -1]] - known[[0, -2]])
    beyond = at - at.clip(known[0], known[-1])
    return np.asarray(np.interp(at, known, values) + np.where(beyond < 0, first, last) * beyond)
