"""Rows of numbers as text, made with array operations. With `%`, a large build is 15 % slower.

Each number is rounded to a whole count of its last decimal, and cut into groups of four digits. A
lookup table gives the four characters of each group. All lines are built at one width, with zero
bytes in place of leading zeros and plus signs, and those bytes are deleted at the end.
"""

import re
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ...base.arrays import Floats

_FIELD = re.compile(r"%%|%(?:\.(\d)f|d)")
# Text holds no zero byte, so that one marks the places to leave out.
_GAP = 0
# A float holds every whole number up to here.
_EXACT_BELOW = 2.0**52
# For fewer, such as those of a straight waveguide, `%` is quicker.
_FEWEST_LINES = 20


@cache
def _groups() -> NDArray[np.uint32]:
    """The four characters of 0 to 9999, packed into 32 bits each, in three tables in a row.

    The first keeps leading zeros, the second drops them but writes 0, and the third writes nothing
    for 0.
    """
    numbers, places = np.arange(10_000)[:, None], 10 ** np.arange(3, -1, -1)
    digits = (numbers // places % 10 + ord("0")).astype(np.uint8)
    kinds = [digits, digits * ((numbers >= places) | (places == 1)), digits * (numbers >= places)]
    return np.concatenate(kinds).view(np.uint32).ravel()


def formatted_bytes(pattern: str, columns: Floats) -> bytes:
    """One line of `pattern` for each column of numbers. Its fields are like `%.3f` or `%d`."""
    if columns.shape[1] < _FEWEST_LINES:
        scales = 10.0 ** np.c_[[int(f[1] or 0) for f in _FIELD.finditer(pattern) if f[0] != "%%"]]
        lines = (_steps(columns * scales) / scales + 0.0).T.tolist()
        return "".join(pattern % tuple(line) + "\n" for line in lines).encode()
    pieces, rows, end = [], iter(columns), 0
    for field in _FIELD.finditer(pattern):
        pieces.append(_repeated(pattern[end : field.start()] + "%" * (field[0] == "%%"), columns))
        if field[0] != "%%":
            pieces += _number(next(rows), int(field[1] or 0))
        end = field.end()
    letters = np.hstack([*pieces, _repeated(pattern[end:] + "\n", columns)])
    return letters.tobytes().translate(None, bytes([_GAP]))


def _repeated(text: str, columns: Floats) -> NDArray[np.uint8]:
    """The characters of `text`, once for each line."""
    letters = np.frombuffer(text.encode(), np.uint8)
    return np.broadcast_to(letters, (columns.shape[1], len(letters)))


def _steps(values: Floats) -> Floats:
    if not abs(values).max(initial=0) < _EXACT_BELOW:
        raise ValueError("a number is too large to be written digit by digit")
    return np.rint(values)


def _number(values: Floats, decimals: int) -> list[NDArray[np.uint8]]:
    """The characters of each value, as blocks [line, character]: sign, digits, point, decimals."""
    steps = _steps(values * 10.0**decimals)
    whole, fraction = np.divmod(abs(steps).astype(np.int64), 10**decimals)
    pieces = [((steps < 0) * np.uint8(ord("-")))[:, None]]
    groups = [whole]
    while groups[0].max(initial=0) >= 10_000:
        groups[:1] = np.divmod(groups[0], 10_000)
    for place, group in enumerate(groups):
        is_leading = whole < 10_000 ** (len(groups) - place)
        pieces.append(_digits(group + is_leading * (10_000 if group is groups[-1] else 20_000)))
    if decimals:
        pieces.append(np.full((len(values), 1), ord("."), np.uint8))
    for left in range(decimals, 0, -4):
        shown = min(left, 4)
        pieces.append(_digits(fraction // 10 ** (left - shown) % 10**shown)[:, -shown:])
    return pieces


def _digits(groups: NDArray[np.int64]) -> NDArray[np.uint8]:
    return _groups()[groups].view(np.uint8).reshape(-1, 4)
