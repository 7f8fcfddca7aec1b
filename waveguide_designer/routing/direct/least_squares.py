"""Sparse nonlinear least squares, by the Levenberg–Marquardt method with a second-order correction.

It minimises Σ r(x)², where the residuals r come in blocks that each depend on a few of the unknowns
x. The Jacobian J is taken by forward differences, and each step solves

    (JᵀJ + damping / sizes²) · step = −Jᵀ r.

Which local minimum it finds depends on every detail here, so any change moves released paths.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...base.arrays import Floats, Ints

# About the square root of the rounding error, as is best for forward differences.
_DIFFERENCE_STEP = 1e-7
_FIRST_DAMPING, _LEAST_DAMPING = 1e-1, 1e-7
# Past this damping the steps are lost in rounding, so no better point can be found.
_MOST_DAMPING = 1e8
# The damping grows by the first factor after a failed step, and falls by the second otherwise.
_DAMPING_RISE, _DAMPING_FALL = 5, 4
# One small gain may only mean that the step before was cut short.
_SMALL_GAINS_TO_STOP = 2


class ResidualBlock(NamedTuple):
    """One kind of residual, for many cases at once.

    `unknowns[case]` holds the places in the vector x of the values that a case depends on. Place 0
    holds a zero that never changes. `residuals` maps values [trial, case, unknown] to residuals
    [trial, case, residual].
    """

    unknowns: Ints
    residuals: Callable[[Floats], Floats]


def residuals_of(blocks: Sequence[ResidualBlock], values: Floats) -> Floats:
    """All residuals as one vector."""
    return np.concatenate([each.residuals(values[each.unknowns][None]).ravel() for each in blocks])


def _jacobian(blocks: Sequence[ResidualBlock], values: Floats) -> "sparse.csr_array[np.float64]":
    parts = []
    for block in blocks:
        cases, count = block.unknowns.shape
        # The first trial is the point itself, and each further one changes one unknown.
        steps = _DIFFERENCE_STEP * np.eye(count + 1, count, -1)[:, None]
        trials = block.residuals(values[block.unknowns] + steps)
        is_free = (block.unknowns > 0)[:, None]
        derivatives = np.moveaxis(trials[1:] - trials[0], 0, -1) / _DIFFERENCE_STEP * is_free
        columns = np.broadcast_to(block.unknowns[:, None], derivatives.shape)
        rows = cases * trials.shape[2]
        entries = derivatives.ravel(), columns.ravel(), count * np.arange(rows + 1)
        parts.append(sparse.csr_array(entries, shape=(rows, len(values))))
    jacobian = sparse.csr_array(sparse.vstack(parts, format="csr"))
    jacobian.eliminate_zeros()
    return jacobian


def minimised(
    blocks: Sequence[ResidualBlock],
    values: Floats,
    sizes: Floats,
    *,
    iterations: int,
    least_gain: float,
    longest_step: float,
) -> Floats:
    """The unknowns, once steps lower the sum of squares by less than the share `least_gain`.

    `sizes` holds a typical change of each unknown, and `longest_step` is measured in these.
    """
    blocks = [block for block in blocks if len(block.unknowns)]
    residuals, damping = residuals_of(blocks, values), _FIRST_DAMPING
    small_gains = 0
    for _ in range(iterations):
        jacobian = _jacobian(blocks, values)
        normal, gradient = jacobian.T @ jacobian, jacobian.T @ residuals
        cost = residuals @ residuals
        normal.sort_indices()
        while damping < _MOST_DAMPING:
            damped = sparse.csc_array(normal + sparse.diags_array(damping / sizes**2))
            factors = splu(damped, "MMD_AT_PLUS_A", diag_pivot_thresh=0)
            step = -factors.solve(gradient)
            with np.errstate(all="ignore"):
                # The minimum lies in a narrow, curved valley, which a straight step leaves. A
                # second step takes back the part of the residuals that is not linear in the first.
                nonlinear = residuals_of(blocks, values + step) - residuals - jacobian @ step
                trial = values + step - factors.solve(jacobian.T @ np.nan_to_num(nonlinear))
                trial_residuals = residuals_of(blocks, trial)
                is_near = abs((trial - values) / sizes).max() <= longest_step
                if is_near and trial_residuals @ trial_residuals < cost:
                    break
            damping *= _DAMPING_RISE
        else:
            break
        values, residuals = trial, trial_residuals
        damping = max(damping / _DAMPING_FALL, _LEAST_DAMPING)
        small_gains = small_gains + 1 if cost - residuals @ residuals < least_gain * cost else 0
        if small_gains == _SMALL_GAINS_TO_STOP:
            break
    return values
