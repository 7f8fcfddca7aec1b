"""How the coupling and shift of two waveguides depend on their angle: linear interpolation.

The angle is that of the line through both waveguides, from the x axis towards y. It repeats every
180°, and a table is read in one of two ways:

- With angles from 0° to 90° only, it holds for the mirror image too, so −45° is read as 45°.
  Beyond its first and last entry it is constant.
- With a negative angle it is *signed*, and the two diagonals may differ. It then runs from −90° to
  90°, which are the same direction, and its last entry joins its first.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats
from ..errors import InputError

# So many entries are repeated beyond each end of a signed table. The entry that is nearest to
# any angle then has a neighbour on both sides.
_REPEATED_ENTRIES = 2


def is_signed(angles_deg: ArrayLike) -> bool:
    """Whether a table with these angles tells the two diagonals apart."""
    return bool(np.min(angles_deg) < 0)


def refuse_repeated_angles(angles_deg: Sequence[float]) -> None:
    if len({angle % 180 for angle in angles_deg}) < len(angles_deg):
        hint = " −90 and 90 are the same direction." if {-90, 90} <= set(angles_deg) else ""
        raise InputError(
            f"the angles {list(angles_deg)} repeat. Give one entry for each angle.{hint}"
        )


def with_mirror_images(angles_deg: Sequence[float]) -> list[float]:
    """The signed angles that an unsigned table stands for. Signed ones are returned sorted."""
    mirrored = [] if is_signed(angles_deg) else [-angle for angle in angles_deg if angle < 90]
    return sorted({*angles_deg, *mirrored})


def closed_table(table: Floats) -> Floats:
    """Pad a table for linear interpolation. Its row 0 holds the angles, and the others values.

    A signed table gets copies of its entries, 180° further on, beyond both of its ends.
    """
    if not is_signed(table[0]):
        return table
    count = table.shape[1]
    half_turns, entries = np.divmod(np.arange(-_REPEATED_ENTRIES, count + _REPEATED_ENTRIES), count)
    closed = np.ascontiguousarray(table[:, entries])
    closed[0] += 180 * half_turns
    return closed


def values_at(angle_deg: ArrayLike, closed: Floats) -> list[Floats]:
    """The angle as the `closed_table` reads it, and then each of its rows at that angle."""
    if closed[0, 0] < 0:
        angle = 90 - (90 - np.asarray(angle_deg)) % 180
    else:
        angle = 90 - np.abs(90 - np.asarray(angle_deg) % 180)
    return [angle, *(np.asarray(np.interp(angle, closed[0], row)) for row in closed[1:])]
