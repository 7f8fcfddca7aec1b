"""Camera frames as matrices of numbers: in NumPy and MATLAB files, and as text.

These formats do not say which axis of an array counts frames, or whether the first row holds
coordinates. Both are told from the shape and the values.
"""

import io
import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, one_of
from ...lab.camera.frame import FEWEST_PIXELS_ACROSS, MAX_PIXELS
from ..tables.cells import NumberColumn, is_number
from ..tables.table_rows import COMMENT
from .stored_frames import Pixels, StoredFrames, layered, refuse_oversized_stack

_MATLAB_NUMBERS = re.compile(r"double|single|u?int\d+")
# Red, green, blue and transparency.
_MOST_CHANNELS = 4
# How far into a text its first row of pixels is sought, and how much of a line tells its kind.
_HEADER_WITHIN_LINES, _TELLING_CHARACTERS = 200, 2000
# Lines of a text, each with its number in the file.
_Lines = list[tuple[int, str]]


def numpy_frames(content: bytes) -> StoredFrames:
    """An array of [row, column], with frames first or colours last."""
    stream = io.BytesIO(content)
    old = np.lib.format.read_magic(stream) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, by_column, kind = read(stream)
    if kind.kind not in "biuf":
        raise InputError(
            f"the array holds {kind}, and a frame holds real numbers. Save the counts."
        )
    values = np.frombuffer(content, kind, math.prod(shape), stream.tell())
    return _frames_of(values.reshape(shape, order="F" if by_column else "C"), frames_last=False)


def _frames_of(array: Pixels, *, frames_last: bool) -> StoredFrames:
    """The frames in an array of two to four axes.

    MATLAB puts the axis of the frames last, and NumPy first, which `frames_last` says. A much
    shorter axis at the other end overrules that.
    """
    array = array.squeeze()
    if array.ndim == 3 and array.shape[2] <= _MOST_CHANNELS:
        refuse_oversized_stack(array.shape[2], *array.shape[:2])
        return layered(array)
    if array.ndim == 3:
        first, middle, last = array.shape
        if frames_last:
            frames_last = not (first < FEWEST_PIXELS_ACROSS or 4 * first < min(middle, last))
        else:
            frames_last = last < FEWEST_PIXELS_ACROSS or 4 * last < min(first, middle)
    elif array.ndim == 4:
        frames_last = array.shape[2] <= _MOST_CHANNELS
    else:
        return StoredFrames(1, lambda _: _without_axes(array))
    stack = np.moveaxis(array, -1, 0) if frames_last else array
    refuse_oversized_stack(*stack.shape[:3])
    return StoredFrames(len(stack), stack.__getitem__)


def _without_axes(matrix: Pixels) -> Pixels:
    """The matrix without a first row or column that holds coordinates."""
    if matrix.ndim != 2 or min(matrix.shape) <= FEWEST_PIXELS_ACROSS:
        return matrix
    top, left = (int(_is_axis(m[0, 1:], m[1, 1:])) for m in (matrix, matrix.T))
    return matrix[top:, left:]


def _is_axis(values: ArrayLike, beside: ArrayLike) -> bool:
    """Whether an outer row or column holds coordinates: even steps, unlike the pixels `beside`."""

    def is_even(line: ArrayLike) -> bool:
        # A few cells that are no numbers are faults, which must not hide the axis.
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.diff(np.asarray(line, dtype=float))
            known = steps[np.isfinite(steps)]
            if len(known) < max(3, len(steps) / 2):
                return False
            return bool((abs(known - known.mean()) < abs(known.mean()) / 2).all())

    return is_even(values) and not is_even(beside)


def matlab_frames(content: bytes, variable: str | None) -> StoredFrames:
    """The one image among a file's variables, or the one named."""
    is_hdf5 = content.startswith(b"MATLAB 7.3")
    found = dict(_hdf5_variables(content) if is_hdf5 else _classic_variables(content))
    images = [
        name
        for name, (shape, _) in found.items()
        if sum(length >= FEWEST_PIXELS_ACROSS for length in shape) >= 2
    ]
    if not images:
        raise InputError("no variable in the file is a matrix of counts. Save the image by itself.")
    if variable is None and len(images) == 3:
        images = [name for name in images if not _is_mesh(*found[name])] or images
    if variable is None and len(images) > 1:
        raise InputError(
            f"the variables {', '.join(images[:20])} may each be the image. Name one with `frame=`."
        )
    shape, load = found[images[0] if variable is None else one_of("variable", variable, images)]
    *others, rows, columns = sorted(shape)
    refuse_oversized_stack(math.prod(others), rows, columns)
    return _frames_of(load(), frames_last=True)


def _is_mesh(shape: tuple[int, ...], load: Callable[[], Pixels]) -> bool:
    """Whether a matrix holds one coordinate of each pixel, as from `meshgrid`."""
    if len(shape) != 2 or math.prod(shape) > MAX_PIXELS:
        return False
    matrix = load()
    return bool((matrix == matrix[:1]).all() != (matrix == matrix[:, :1]).all())


# By name: a variable's shape, and a function that unpacks it.
_Variables = Iterator[tuple[str, tuple[tuple[int, ...], Callable[[], Pixels]]]]


def _classic_variables(content: bytes) -> _Variables:
    """The numeric variables of a MATLAB file up to version 7."""
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import varmats_from_mat

    # The list of variables fails at an object, such as a date, so each is looked at by itself.
    whole: Any = io.BytesIO(content)
    has_objects = content.startswith(b"MATLAB")
    streams: list[Any] = [own for _, own in varmats_from_mat(whole)] if has_objects else [whole]
    for stream in streams:
        listed = []
        with suppress(TypeError):
            listed = whosmat(stream)
        for name, shape, kind in listed:

            def load(name: str = name, stream: Any = stream) -> Pixels:
                return np.asarray(loadmat(stream, variable_names=[name])[name])

            if _MATLAB_NUMBERS.fullmatch(kind):
                yield name, (shape, load)


def _hdf5_variables(content: bytes) -> _Variables:
    """The numeric variables of a MATLAB 7.3 file, which is HDF5 with its axes reversed."""
    try:
        import h5py
    except ImportError:
        raise InputError(
            "this is a MATLAB 7.3 file, which needs the package h5py. Install it with: pip install "
            "h5py. If there is none for your Python, save the file in MATLAB with "
            "save(name, '-v7'), or as TIFF."
        ) from None

    file = h5py.File(io.BytesIO(content))
    for name in file:
        # A link or an external store would read other files of this computer.
        data = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
        if isinstance(data, h5py.Dataset) and not (data.external or data.is_virtual):

            def load(data: h5py.Dataset = data) -> Pixels:
                return np.asarray(data).T

            if data.dtype.kind in "iuf":
                yield name, (data.shape, load)


def _cells(line: str, delimiter: str | None) -> list[str]:
    return line.strip().strip(delimiter).replace('"', "").split(delimiter)


def _holds_pixels(cells: list[str]) -> bool:
    return len(cells) >= FEWEST_PIXELS_ACROSS and all(map(is_number, cells[1:FEWEST_PIXELS_ACROSS]))


def matrix_delimiter(text: str) -> str | None:
    """The separator of a matrix of numbers ("" for spaces), or None if the text is none."""
    for line in text.split("\n", _HEADER_WITHIN_LINES)[:_HEADER_WITHIN_LINES]:
        if re.search(
            r"\bsite\b.*intensity|intensity.*\bsite\b", line[:_TELLING_CHARACTERS], re.IGNORECASE
        ):
            break
        for delimiter in ("\t", ";", "", ","):
            cells = _cells(line[:_TELLING_CHARACTERS], delimiter or None)
            if _holds_pixels(cells):
                return delimiter
    return None


def text_frames(text: str) -> StoredFrames:
    """Frames as rows of numbers. Other lines above and below are skipped, and separate frames."""
    if (delimiter := matrix_delimiter(text)) is None:
        raise InputError(
            "this text is no matrix of counts. Give one line for each row of pixels, or an image."
        )
    lines = [(n, line) for n, line in enumerate(text.split("\n"), start=1) if line.strip()]
    # Some programs end each line twice, so a frame ends at a wider gap than the usual one.
    usual = min(np.diff([number for number, _ in lines]), default=1)
    runs = groupby(
        enumerate(lines),
        lambda entry: (_is_row(entry[1][1], delimiter), entry[1][0] - usual * entry[0]),
    )
    blocks = [[line for _, line in run] for (is_row, _), run in runs if is_row]
    widths = [len(_cells(block[0][1], delimiter or None)) for block in blocks]
    # A heading may hold a row of other numbers, such as the camera's settings.
    if len(blocks) > 1 and len(blocks[0]) == 1 and widths[0] != widths[1]:
        del blocks[0]
    if not blocks:
        raise InputError("its rows of numbers have gaps. Give a number for every pixel.")
    if len(set(map(len, blocks))) > 1 or len(blocks[0]) < FEWEST_PIXELS_ACROSS:
        # These are no frames of a stack, but one frame with stray lines, which are then named.
        first, last = blocks[0][0][0], blocks[-1][-1][0]
        blocks = [
            [(n, line) for n, line in lines if first <= n <= last and not COMMENT.match(line)]
        ]
    blocks = [frame for block in blocks for frame in _by_row_numbers(block, delimiter)]
    refuse_oversized_stack(
        len(blocks), len(blocks[0]), len(_cells(blocks[0][0][1], delimiter or None))
    )
    return StoredFrames(len(blocks), lambda number: _matrix(blocks[number], delimiter))


def _is_row(line: str, delimiter: str) -> bool:
    """Whether a line is mostly numbers. A few other cells in it are faults, and no heading."""
    cells = _cells(line[:_TELLING_CHARACTERS], delimiter or None)[:40]
    return (
        len(cells) >= FEWEST_PIXELS_ACROSS
        and not COMMENT.match(line)
        and 4 * sum(map(is_number, cells)) > 3 * len(cells)
    )


def _by_row_numbers(lines: _Lines, delimiter: str) -> list[_Lines]:
    """Split lines into frames where the row numbers in their first column start again."""
    starts = [_cells(line[:200], delimiter or None)[0] for _, line in lines]
    # The first line may be an axis, once or above each frame.
    if len(starts) < 4 or starts[2] not in starts[3:]:
        return [lines]
    rows = starts.index(starts[2], 3) - 2
    axis = _rough_numbers(starts[1:rows])
    if starts[1 + rows :] != starts[1:-rows] or not _is_axis(axis, ()):
        return [lines]
    lines = lines[1:] if starts[0] != starts[rows] and len(lines) % rows else lines
    if len(lines) % rows:
        raise InputError(
            f"the last frame, from row {lines[-(len(lines) % rows)][0]}, is cut short: the others "
            f"have {rows} rows. Copy the file again, or delete that frame."
        )
    return [lines[start : start + rows] for start in range(0, len(lines), rows)]


def _matrix(lines: _Lines, delimiter: str) -> Pixels:
    """The pixels of one frame, without a first row or column of numbers or coordinates."""
    first, second = (_cells(line, delimiter or None) for _, line in (lines * 2)[:2])
    if _is_text_axis(first[1:], second[1:]):
        lines, first = lines[1:] or lines, second
    starts = [[*_cells(line[:200], delimiter or None), ""][:2] for _, line in lines]
    left = int(_is_text_axis(*zip(*starts, strict=True)))
    numbers = NumberColumn("counts", blank_ok=False, in_percent=False)
    for row, line in lines:
        if len(cells := _cells(line, delimiter or None)) != len(first):
            raise InputError(
                f"row {row} has {len(cells)} values, but the first has {len(first)}. Give a number "
                "for every pixel, without thousands separators."
            )
        numbers.add(cells[left:], [row] * (len(cells) - left))
    return numbers.values([numbers], delimiter or " ").reshape(len(lines), -1)


def _is_text_axis(cells: Sequence[str], beside: Sequence[str]) -> bool:
    values = _rough_numbers(cells)
    return bool((np.diff(values) == 1).all()) or _is_axis(values, _rough_numbers(beside))


def _rough_numbers(cells: Sequence[str]) -> list[float]:
    """The cells as numbers, with NaN for any other. It only serves to recognise an axis."""

    def number(cell: str) -> float:
        with suppress(ValueError):
            return value if math.isfinite(value := float(cell.replace(",", "."))) else math.nan
        return math.nan

    return [*map(number, cells)]
