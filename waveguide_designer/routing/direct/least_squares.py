"""Least squares for many small terms that each depend on a few of the unknowns."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...base.arrays import Floats, Ints

_NUDGE = 1e-7
# Past this damping the steps are lost in rounding, so no better point can be found.
_MOST_DAMPING = 1e8
# One small gain may only mean that the step before was cut short.
_IDLE_ROUNDS = 2


class Term(NamedTuple):
    """`misses` maps values [trial, case, unknown] to misses [trial, case, miss].

    `unknowns[case]` holds the places of a case's values. Place 0 holds a zero that never changes.
    """

    unknowns: Ints
    misses: Callable[[Floats], Floats]


def misses_of(terms: Sequence[Term], values: Floats) -> Floats:
    return np.concatenate([term.misses(values[term.unknowns][None]).ravel() for term in terms])


def _jacobian(terms: Sequence[Term], values: Floats) -> "sparse.csr_array[np.float64]":
    blocks = []
    for term in terms:
        cases, count = term.unknowns.shape
        nudges = _NUDGE * np.eye(count + 1, count, -1)[:, None]
        misses = term.misses(values[term.unknowns] + nudges)
        slopes = np.moveaxis(misses[1:] - misses[0], 0, -1) / _NUDGE * (term.unknowns > 0)[:, None]
        columns = np.broadcast_to(term.unknowns[:, None], slopes.shape)
        rows = cases * misses.shape[2]
        entries = slopes.ravel(), columns.ravel(), count * np.arange(rows + 1)
        blocks.append(sparse.csr_array(entries, shape=(rows, len(values))))
    jacobian = sparse.csr_array(sparse.vstack(blocks, format="csr"))
    jacobian.eliminate_zeros()
    return jacobian


def fitted(
    terms: Sequence[Term],
    values: Floats,
    sizes: Floats,
    *,
    rounds: int,
    settled: float,
    longest_step: float,
) -> Floats:
    """Levenberg–Marquardt, until a few rounds in a row gain less than the share `settled`.

    `sizes` holds a sizeable change of each unknown, and `longest_step` counts in these.
    """
    terms = [term for term in terms if len(term.unknowns)]
    misses, damping = misses_of(terms, values), 1e-1
    idle_rounds = 0
    for _ in range(rounds):
        jacobian = _jacobian(terms, values)
        normal, slope, cost = jacobian.T @ jacobian, jacobian.T @ misses, misses @ misses
        normal.sort_indices()
        while damping < _MOST_DAMPING:
            damped = sparse.csc_array(normal + sparse.diags_array(damping / sizes**2))
            solver = splu(damped, "MMD_AT_PLUS_A", diag_pivot_thresh=0)
            step = -solver.solve(slope)
            with np.errstate(all="ignore"):
                # The stiff terms curve the valley. A second, small step leads back to its floor.
                curved = misses_of(terms, values + step) - misses - jacobian @ step
                trial = values + step - solver.solve(jacobian.T @ np.nan_to_num(curved))
                trial_misses = misses_of(terms, trial)
                is_near = abs((trial - values) / sizes).max() <= longest_step
                if is_near and trial_misses @ trial_misses < cost:
                    break
            damping *= 5
        else:
            break
        values, misses, damping = trial, trial_misses, max(damping / 4, 1e-7)
        idle_rounds = idle_rounds + 1 if cost - misses @ misses < settled * cost else 0
        if idle_rounds == _IDLE_ROUNDS:
            break
    return values
