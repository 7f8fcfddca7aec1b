"""Writing OASIS (SEMI P39): whole numbers of seven bits a byte, in deflated blocks."""

import zlib
from collections.abc import Iterator

import numpy as np

from ...base.arrays import Ints
from .shapes import PATH, CellStream, Shape

MAGIC = b"%SEMI-OASIS\r\n"
END_BYTES = 256
GDS_PROPERTY = b"S_GDS_PROPERTY"
START, END, CELL, TEXT, RECTANGLE, POLYGON, LINE, PROPERTY, BLOCK = 1, 2, 14, 19, 20, 21, 22, 28, 34
CRC32 = 1
# The first byte of each record says which fields follow. These have all but a repetition.
_WHOLE_TEXT, _WHOLE_RECTANGLE, _WHOLE_POLYGON, _WHOLE_LINE = 0x5B, 0x7B, 0x3B, 0xFB
_STANDARD_PROPERTY_OF_TWO_VALUES = 0x25
_FLUSH_ENDS, _ANY_ANGLE_LIST, _UNSIGNED_VALUE, _BYTES_VALUE = 0x05, 4, 8, 11
_BLOCK_BYTES = 1 << 20


def oasis_bytes(cells: CellStream, *, grid_um: float, path_width: int) -> Iterator[bytes]:
    """A whole file, piece by piece. `path_width` is in grid units."""
    signature = 0
    for piece in _unsigned_file(cells, grid_um, path_width):
        signature = zlib.crc32(piece, signature)
        yield piece
    yield signature.to_bytes(4, "little")


def _unsigned_file(cells: CellStream, grid_um: float, path_width: int) -> Iterator[bytes]:
    # The version, grid units per µm as a whole real, and the places of six tables that are absent.
    yield MAGIC + bytes([START]) + _string(b"1.0") + _unsigned(0, round(1 / grid_um)) + bytes(13)
    for name, shapes in cells:
        yield bytes([CELL]) + _string(name.encode())
        block = bytearray()
        for shape in shapes:
            block += _element(shape, path_width)
            if len(block) > _BLOCK_BYTES:
                yield _deflated(block)
                block.clear()
        if block:
            yield _deflated(block)
    yield bytes([END]) + _string(bytes(END_BYTES - 8)) + bytes([CRC32])


def _deflated(block: bytearray) -> bytes:
    packed = zlib.compress(block, level=1, wbits=-zlib.MAX_WBITS)
    return _unsigned(BLOCK, 0, len(block), len(packed)) + packed


def _element(shape: Shape, path_width: int) -> bytes:
    layer = _unsigned(shape.layer, shape.datatype)
    if shape.points is None:
        place = _signed(int(shape.origin.real), int(shape.origin.imag))
        return bytes([TEXT, _WHOLE_TEXT]) + _string(shape.text.encode()) + layer + place
    points = shape.points.astype(np.int64)
    if shape.kind == PATH:
        start = bytes([LINE, _WHOLE_LINE]) + layer + _unsigned(path_width // 2, _FLUSH_ENDS)
    elif _is_rectangle(points):
        size, corner = np.ptp(points, axis=0).tolist(), points.min(axis=0).tolist()
        return bytes([RECTANGLE, _WHOLE_RECTANGLE]) + layer + _unsigned(*size) + _signed(*corner)
    else:
        start = bytes([POLYGON, _WHOLE_POLYGON]) + layer
    properties = (
        bytes([PROPERTY, _STANDARD_PROPERTY_OF_TWO_VALUES])
        + _string(GDS_PROPERTY)
        + _unsigned(_UNSIGNED_VALUE, number, _BYTES_VALUE)
        + _string(value.encode())
        for number, value in shape.properties.items()
    )
    return b"".join([start, _point_list(points), _signed(*points[0].tolist()), *properties])


def _is_rectangle(points: Ints) -> bool:
    level = points == np.roll(points, 1, axis=0)
    return level.tolist() in (
        [[True, False], [False, True]] * 2,
        [[False, True], [True, False]] * 2,
    )


def _point_list(points: Ints) -> bytes:
    steps = np.diff(points, axis=0)
    numbers = np.asarray(2 * abs(steps) + (steps < 0), dtype=np.int64)
    # A set lowest bit says that the step has two parts.
    numbers[:, 0] = numbers[:, 0] << 1 | 1
    groups = numbers.reshape(-1, 1) >> np.arange(0, int(numbers.max()).bit_length(), 7)
    needed = groups > 0
    needed[:, 0] = True
    digits = (groups & 0x7F | (groups > 0x7F) << 7).astype(np.uint8)
    return _unsigned(_ANY_ANGLE_LIST, len(steps)) + bytes(digits[needed].data)


def _unsigned(*numbers: int) -> bytes:
    digits = bytearray()
    for number in numbers:
        while number > 0x7F:
            digits.append(number & 0x7F | 0x80)
            number >>= 7
        digits.append(number)
    return bytes(digits)


def _signed(x: int, y: int) -> bytes:
    return _unsigned(abs(x) << 1 | (x < 0), abs(y) << 1 | (y < 0))


def _string(text: bytes) -> bytes:
    return _unsigned(len(text)) + text
