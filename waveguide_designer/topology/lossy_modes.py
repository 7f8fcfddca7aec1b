"""Eigenpairs of a matrix that is not normal, with a test of which ones rounding has left intact.

Loss makes a Hamiltonian or a Floquet operator non-normal, and rounding can then move its
eigenvalues far. There are two usual ways:

- With a skin effect, all states lie exponentially close to one end. A diagonal similarity
  transform, B = D⁻¹ A D, undoes that and keeps the eigenvalues. D is found by matrix balancing:
  Newton's method minimises the Frobenius norm of B, which is convex in ln D.
- With strong loss, an eigenvalue of the Floquet operator is smaller than the rounding of the
  largest. Nothing brings that one back.

An eigenvalue counts as resolved if it stays in place when the matrix is given a random error of
several hundred roundings. The others become NaN.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from ..base.arrays import Bools, Complexes, Floats
from ..errors import warn

# The random error, as a share of the largest entry, and how far it may move a resolved eigenvalue.
_PROBE, _RESOLVED = 1e-13, 1e-3
# Far from the minimum, each round changes the ratio of two neighbours' scales by e^½ at most.
_MOST_ROUNDS = 60
# The balancing ends once no ratio of two scales changes by more than this share.
_BALANCED = 1e-3


def lossy_eigenpairs(matrix: Complexes, *, is_floquet: bool) -> tuple[Complexes, Complexes]:
    """Eigenvalues, with NaN and a warning for those not resolved, and modes of unit power.

    An eigenvalue of a Floquet operator must be resolved to a share of its own size, since its
    logarithm is wanted. One of a Hamiltonian is compared with the size of the matrix.
    """
    values, modes, resolved = _balanced_eigenpairs(matrix, np.zeros(len(matrix)), is_floquet)
    if not resolved.all():
        second = _balanced_eigenpairs(matrix, _log_scales(matrix), is_floquet)
        if second[2].sum() > resolved.sum():
            values, modes, resolved = second
    if not resolved.all():
        warn_unresolved(int((~resolved).sum()), len(values))
    return np.where(resolved, values, complex(np.nan, np.nan)), modes


def warn_unresolved(count: int, of: int) -> None:
    """Warn that `count` of so many levels are lost to rounding."""
    warn(
        f"{count:,} of {of:,} levels are not resolved, and stand as NaN: with this loss, rounding "
        "errors decide them. Use a weaker loss, a shorter period or fewer sites."
    )


def _balanced_eigenpairs(
    matrix: Complexes, log_scales: Floats, is_floquet: bool
) -> tuple[Complexes, Complexes, Bools]:
    """The eigenvalues and modes, found with D = exp(`log_scales`), and which are resolved."""
    rows, columns = np.nonzero(matrix)
    factors = np.exp((log_scales[columns] - log_scales[rows]).clip(max=300))
    balanced = np.zeros_like(matrix, dtype=complex)
    balanced[rows, columns] = matrix[rows, columns] * factors
    values, modes = np.linalg.eig(balanced)

    # The eigensolver's own rounding reaches every entry. That of the matrix is scaled with it.
    errors = np.full(matrix.shape, abs(balanced).max())
    errors[rows, columns] += abs(matrix).max() * factors
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(matrix.shape))
    probed = np.linalg.eigvals(balanced + _PROBE * errors * phases)
    moved = KDTree(_points(probed)).query(_points(values))[0]
    size = abs(values) if is_floquet else abs(matrix).max()

    modes = modes * np.exp(log_scales - log_scales.max())[:, None]
    modes /= abs(modes).max(axis=0).clip(min=np.finfo(float).tiny)
    norms = np.linalg.norm(modes, axis=0).clip(min=np.finfo(float).tiny)
    return values, modes / norms, np.asarray(moved < _RESOLVED * size)


def _points(values: Complexes) -> Floats:
    return np.column_stack([values.real, values.imag])


def _log_scales(matrix: Complexes) -> Floats:
    """The x that minimises Σ |A_ij|² exp(2 x_j − 2 x_i). Its Hessian is a graph Laplacian."""
    rows, columns = np.nonzero(matrix - np.diag(np.diag(matrix)))
    log_sizes, x = np.log(abs(matrix[rows, columns])), np.zeros(len(matrix))
    for _ in range(_MOST_ROUNDS if len(rows) else 0):
        exponents = 2 * (log_sizes + x[columns] - x[rows])
        weights = sparse.csc_array(
            (np.exp(exponents - exponents.max()), (rows, columns)), matrix.shape
        )
        into, out_of = weights.sum(axis=0), weights.sum(axis=1)
        # The faint diagonal fixes the common factor of the scales, which the norm leaves free.
        laplacian = sparse.diags_array(into + out_of + 1e-12) - weights - weights.T
        step = spsolve(sparse.csc_array(laplacian), (out_of - into) / 2)
        largest = abs(step[columns] - step[rows]).max()
        x += step / max(largest, 1)
        if largest < _BALANCED:
            break
    return x
