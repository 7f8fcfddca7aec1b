"""Pairwise steps as 2×2 rotations on whole planes of sites.

Each kind of site has a plane of real and a plane of imaginary parts, so a bond joins two planes at
a fixed shift. Two things make that quick:

- Each plane leaves out a phase, which is put back at the end. Potentials then cost nothing, and a
  rotation has a real diagonal.
- A tile of cells goes through several periods while it is in the cache. Each rotation lags behind
  the one before it by as many cells as it needs finished.
"""

import cmath
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.arrays import Bools, Complexes, Floats, Ints
from ...base.compiled import compiled
from ...model.hamiltonian import pair_propagator
from ...model.lattice import Lattice, shifted
from ...model.protocol import Protocol
from .pair_lanes import LANES, turn_pairs

# Part of a period, as (step, duration in T) in order.
Stretch = tuple[tuple[int, float], ...]

# In sets of lanes. A tile of four planes fits a first-level cache.
_TILE = 64
# The rotations of one pass should stay within a second-level cache.
_PASS_BYTES, _MOST_REPEATS_PER_PASS = 400_000, 8
# Columns of `places`: the entries of the first a and b, the row of `paired`, the lag in sets.
_FIRST_A, _FIRST_B, _BOND, _LAG, _KIND_A, _KIND_B = range(6)
# Columns of `factors`: those of `turn_pairs`, and the factor on w from one pass to the next.
_C, _W, _P, _Q, _W_PER_PASS = range(5)


class _Program(NamedTuple):
    """The rotations of a stretch, repeated for one pass over the planes."""

    places: Ints
    factors: Complexes
    # [bond, set of lanes], with a bit for each pair whose two sites exist
    paired: NDArray[np.uint8]
    # By kind, what one repeat leaves out
    phases_rad: Floats
    rotations_per_repeat: int


class _Planes(NamedTuple):
    """How the planes lie in one array: each has `guard` empty cells at both ends."""

    guard: int
    length: int

    @classmethod
    def of(cls, lattice: Lattice) -> "_Planes":
        shifts = (bond.cell_shift for bond in lattice.cell.bonds.values())
        reach = max((abs(j * lattice.cells_x + i) for i, j in shifts), default=0)
        guard = 2 * LANES * -(-reach // LANES)
        sets = -(-(lattice.cells_x * lattice.cells_y + 2 * guard) // LANES)
        # With an odd number of cache lines each, the planes do not compete for the same ones.
        return cls(guard, LANES * (sets | 1))


class PlaneEvolution:
    """Evolves one state through stretches of a pairwise protocol."""

    def __init__(
        self, protocol: Protocol, lattice: Lattice, stretches: tuple[Stretch, ...]
    ) -> None:
        self._shape, self._programs = _programs(protocol, lattice, stretches)
        self._present = lattice.present.reshape(-1, len(lattice.cell.kinds))
        size = 2 * self._present.shape[1] * self._shape.length
        room = np.zeros(size + LANES)
        self._planes = room[-room.ctypes.data // 8 % LANES :][:size]
        self._left_out = np.ones(self._present.shape[1], dtype=complex)

    def load(self, state: Complexes) -> None:
        self._left_out[:] = 1
        _transfer(self._planes, *self._shape, self._present, self._left_out, state, True)

    def store(self, state: Complexes) -> None:
        _transfer(self._planes, *self._shape, self._present, self._left_out, state, False)

    def advance(self, stretch: int, repeats: int) -> None:
        places, factors, paired, phases_rad, per_repeat = self._programs[stretch]
        if len(factors):
            factors = factors.copy()
            factors[:, _W] *= (
                self._left_out[places[:, _KIND_B]] / self._left_out[places[:, _KIND_A]]
            )
            _run(self._planes, self._shape.length, places, factors, paired, repeats * per_repeat)
        self._left_out *= np.exp(1j * repeats * phases_rad)


@lru_cache(maxsize=2)
def _programs(
    protocol: Protocol, lattice: Lattice, stretches: tuple[Stretch, ...]
) -> tuple[_Planes, list[_Program]]:
    shape, present = _Planes.of(lattice), lattice.present
    used = dict.fromkeys(bond for step in range(len(protocol)) for bond in protocol.bonds(step))
    # Rotations start half a guard early, so that they meet the targets whose source is outside.
    paired = np.zeros((len(used), shape.length - shape.guard), dtype=bool)
    for row, bond in zip(paired, used, strict=True):
        whole = present[..., bond.source] & shifted(
            present[..., bond.target], *bond.cell_shift, False
        )
        row[shape.guard // 2 :][: whole.size] = whole.ravel()
    bits, rows = np.packbits(paired, axis=1, bitorder="little"), {b: n for n, b in enumerate(used)}
    programs = []
    for stretch in stretches:
        phases_rad, rotations, factors = np.zeros(len(lattice.cell.kinds)), [], []
        for step, time in stretch:
            potentials = protocol.potentials[step]
            gained = -potentials * time
            for bond, J in protocol.bonds(step).items():
                a, b = bond.source, bond.target
                (u_aa, u_ab), _ = pair_propagator(J, potentials[a], potentials[b], time).tolist()
                alone_a, alone_b = gained[a], gained[b]
                gained[a] = cmath.phase(u_aa)
                gained[b] = alone_a + alone_b - gained[a]
                angles = (
                    phases_rad[b] - phases_rad[a] - gained[a],
                    alone_a - gained[a],
                    alone_b - gained[b],
                )
                w, p, q = (cmath.exp(1j * angle) for angle in angles)
                factors.append((abs(u_aa), u_ab * w, p, q, 1))
                i, j = bond.cell_shift
                rotations.append((a, b, j * lattice.cells_x + i, rows[bond]))
            phases_rad += gained
        places, count = _one_pass(rotations, shape), max(len(rotations), 1)
        table = np.tile(np.array(factors, dtype=complex).reshape(-1, 5), (len(places) // count, 1))
        drift_rad = phases_rad[places[:, _KIND_B]] - phases_rad[places[:, _KIND_A]]
        table[:, _W] *= np.exp(1j * drift_rad * (np.arange(len(places)) // count))
        table[:, _W_PER_PASS] = np.exp(1j * drift_rad * (len(places) // count))
        programs.append(_Program(places, table, bits, phases_rad, len(rotations)))
    return shape, programs


def _one_pass(rotations: Sequence[tuple[int, int, int, int]], shape: _Planes) -> Ints:
    """The `places` of as many repeats of (kind a, kind b, shift, row) as fit into the cache."""
    places, unfinished = [], {kind: 0 for rotation in rotations for kind in rotation[:2]}
    for _ in range(_MOST_REPEATS_PER_PASS):
        for a, b, shift, row in rotations:
            lag = -(-max(unfinished[a], unfinished[b] + shift) // LANES)
            unfinished[a], unfinished[b] = LANES * lag, LANES * lag - shift
            first_a, first_b = (2 * kind * shape.length + shape.guard // 2 for kind in (a, b))
            places.append((first_a, first_b + shift, row, lag, a, b))
        if 16 * sum(unfinished.values()) > _PASS_BYTES:
            break
    return np.array(places, dtype=np.int64).reshape(-1, 6)


@compiled
def _transfer(
    planes: Floats,
    guard: int,
    length: int,
    present: Bools,
    left_out: Complexes,
    state: Complexes,
    into_planes: bool,
) -> None:
    site = 0
    for cell in range(present.shape[0]):
        for kind in range(present.shape[1]):
            if present[cell, kind]:
                real = 2 * kind * length + guard + cell
                if into_planes:
                    planes[real], planes[real + length] = state[site].real, state[site].imag
                else:
                    state[site] = left_out[kind] * complex(planes[real], planes[real + length])
                site += 1


@compiled
def _run(
    planes: Floats,
    length: int,
    places: Ints,
    factors: Complexes,
    paired: NDArray[np.uint8],
    rotations: int,
) -> None:
    sets, most_lag = paired.shape[1], 0
    for number in range(len(places)):
        most_lag = max(most_lag, places[number, _LAG])
    for done in range(0, rotations, len(places)):
        for tile in range(0, sets + most_lag, _TILE):
            for number in range(min(len(places), rotations - done)):
                first_a, first_b = places[number, _FIRST_A], places[number, _FIRST_B]
                bits, start = paired[places[number, _BOND]], tile - places[number, _LAG]
                c, w, p, q = (
                    factors[number, _C],
                    factors[number, _W],
                    factors[number, _P],
                    factors[number, _Q],
                )
                numbers = (c.real, w.real, w.imag, p.real, p.imag, q.real, q.imag)
                for n in range(max(start, 0), min(start + _TILE, sets)):
                    a, b = first_a + LANES * n, first_b + LANES * n
                    turn_pairs(planes, a, b, length, bits[np.uint64(n)], numbers)  # type: ignore[call-arg]
        for number in range(len(places)):
            factors[number, _W] *= factors[number, _W_PER_PASS]
