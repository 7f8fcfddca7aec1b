"""The GDSII stream format: records of a length, a type and big-endian data."""

import math
import struct
from collections.abc import Iterator

import numpy as np

from ...base.arrays import Complexes, Ints
from .shapes import (
    PATH,
    POLYGON,
    TEXT,
    CellStream,
    DamagedFile,
    Library,
    Placement,
    Shape,
    Tally,
    turn,
)

# A record's type, followed by the type of its data.
_HEADER, _BGNLIB, _LIBNAME, _UNITS, _ENDLIB = 0x0002, 0x0102, 0x0206, 0x0305, 0x0400
_BGNSTR, _STRNAME, _ENDSTR = 0x0502, 0x0606, 0x0700
_BOUNDARY, _PATH, _SREF, _AREF, _TEXT = 0x0800, 0x0900, 0x0A00, 0x0B00, 0x0C00
_LAYER, _DATATYPE, _WIDTH, _XY, _ENDEL = 0x0D02, 0x0E02, 0x0F03, 0x1003, 0x1100
_SNAME, _COLROW, _TEXTTYPE, _STRING = 0x1206, 0x1302, 0x1602, 0x1906
_STRANS, _MAG, _ANGLE, _PATHTYPE = 0x1A01, 0x1B05, 0x1C05, 0x2102
_PROPATTR, _PROPVALUE, _BOX, _BOXTYPE, _NODE = 0x2B02, 0x2C06, 0x2D00, 0x2E02, 0x1500
_KINDS = {_BOUNDARY: POLYGON, _BOX: POLYGON, _PATH: PATH, _TEXT: TEXT}
_ELEMENTS = {*_KINDS, _SREF, _AREF, _NODE}
_REFLECTED = 0x80
_VERSION = 600
# A fixed date, so that one layout always gives the same bytes.
_DATES = struct.pack(">12h", *[2000, 1, 1, 0, 0, 0] * 2)
_START = struct.Struct(">HH")
_TEXT_PLACE = struct.Struct(">HH HHH HHH HHii")
_MOST_RECORDS_PER_ELEMENT = 1000


def gdsii_bytes(cells: CellStream, *, grid_um: float, path_width: int) -> Iterator[bytes]:
    """A whole file, piece by piece. `path_width` is in grid units."""
    yield _number(_HEADER, _VERSION) + _record(_BGNLIB, _DATES) + _string(_LIBNAME, "CHIP")
    yield _record(_UNITS, _packed_real(grid_um) + _packed_real(grid_um * 1e-6))
    for name, shapes in cells:
        yield _record(_BGNSTR, _DATES) + _string(_STRNAME, name)
        yield from (_element(shape, path_width) for shape in shapes)
        yield _record(_ENDSTR)
    yield _record(_ENDLIB)


def _element(shape: Shape, path_width: int) -> bytes:
    if shape.points is None:
        x, y = int(shape.origin.real), int(shape.origin.imag)
        start = (4, _TEXT, 6, _LAYER, shape.layer, 6, _TEXTTYPE, shape.datatype, 12, _XY, x, y)
        return _TEXT_PLACE.pack(*start) + _string(_STRING, shape.text) + _record(_ENDEL)
    is_path = shape.kind == PATH
    records = [_record(_PATH if is_path else _BOUNDARY)]
    records += [_number(_LAYER, shape.layer), _number(_DATATYPE, shape.datatype)]
    if is_path:
        records += [_number(_PATHTYPE, 0), _record(_WIDTH, struct.pack(">i", path_width))]
    points = shape.points if is_path else np.vstack([shape.points, shape.points[:1]])
    records.append(_record(_XY, points.astype(">i4").tobytes()))
    for number, value in shape.properties.items():
        records += [_number(_PROPATTR, number), _string(_PROPVALUE, value)]
    return b"".join([*records, _record(_ENDEL)])


def _record(kind: int, data: bytes = b"") -> bytes:
    return _START.pack(len(data) + 4, kind) + data


def _number(kind: int, value: int) -> bytes:
    return _record(kind, value.to_bytes(2))


def _string(kind: int, text: str) -> bytes:
    data = text.encode()
    return _record(kind, data + bytes(len(data) % 2))


def _packed_real(value: float) -> bytes:
    """A positive number as a fraction of 56 bits times a power of 16."""
    exponent = math.floor(math.log(value, 16)) + 1
    return bytes([64 + exponent]) + round(value * 16.0 ** (14 - exponent)).to_bytes(7)


def _real(data: memoryview) -> float:
    size = int.from_bytes(data[1:8]) * 16.0 ** ((data[0] & 0x7F) - 64 - 14)
    return -size if data[0] & 0x80 else size


def _text(data: memoryview) -> str:
    return str(data, "utf-8").rstrip("\0")


def read_gdsii(content: bytes) -> Library:
    """The library in a file's bytes. Its points stay in those bytes."""
    library, tally, view, position = Library(math.nan), Tally(), memoryview(content), 0
    items: list[Shape | Placement] = []
    element, fields = 0, list[tuple[int, memoryview]]()
    while True:
        length, kind = _START.unpack_from(content, position)
        if length < 4 or position + length > len(content):
            raise DamagedFile(f"the record at byte {position} has an impossible length")
        data = view[position + 4 : position + length]
        position += length
        if kind == _ENDEL and element:
            if element != _NODE:
                items.append(_item(element, fields, tally))
            element, fields = 0, []
        elif element:
            if kind in _ELEMENTS or len(fields) > _MOST_RECORDS_PER_ELEMENT:
                raise DamagedFile(f"the element before byte {position} has no end")
            fields.append((kind, data))
        elif kind == _ENDLIB:
            return library
        else:
            tally.add(1)
            if kind in _ELEMENTS:
                element = kind
            elif kind == _UNITS:
                library.grid_um = 1e6 * _real(data[8:])
            elif kind == _STRNAME:
                items = library.cells.setdefault(_text(data), [])
            elif kind in (_XY, _ENDEL):
                raise DamagedFile(f"the element before byte {position} has no start")


def _item(element: int, fields: list[tuple[int, memoryview]], tally: Tally) -> Shape | Placement:
    last = dict(fields)
    if element in (_SREF, _AREF):
        magnification = _real(last[_MAG]) if _MAG in last else 1
        factor = turn(magnification, _real(last[_ANGLE]) if _ANGLE in last else 0)
        flipped = _STRANS in last and bool(last[_STRANS][0] & _REFLECTED)
        origins = _origins(_points(fields), last.get(_COLROW), tally)
        return Placement(_text(last[_SNAME]), origins, factor, flipped)
    layer = int.from_bytes(last[_LAYER])
    if element == _TEXT:
        origin = complex(*struct.unpack(">ii", last[_XY]))
        datatype = int.from_bytes(last[_TEXTTYPE])
        return Shape(
            TEXT, layer, datatype, None, origin, str(last[_STRING], "latin-1").rstrip("\0")
        )
    numbers = (int.from_bytes(data) for kind, data in fields if kind == _PROPATTR)
    values = (_text(data) for kind, data in fields if kind == _PROPVALUE)
    datatype = int.from_bytes(last[_BOXTYPE if element == _BOX else _DATATYPE])
    # A polygon repeats its first point.
    points = _points(fields)[: None if element == _PATH else -1]
    properties = dict(zip(numbers, values, strict=True))
    return Shape(_KINDS[element], layer, datatype, points, properties=properties)


def _points(fields: list[tuple[int, memoryview]]) -> Ints:
    pieces = [data for kind, data in fields if kind == _XY]
    return np.frombuffer(pieces[0] if len(pieces) == 1 else b"".join(pieces), ">i4").reshape(-1, 2)


def _origins(points: Ints, counts: memoryview | None, tally: Tally) -> Complexes:
    corners: Complexes = np.asarray(points @ [1, 1j], dtype=complex)
    if counts is None:
        return corners[[0]]
    columns, rows = struct.unpack(">HH", counts)
    tally.add(columns * rows)
    start, across, up = corners
    steps = np.arange(columns) / max(columns, 1), np.arange(rows)[:, None] / max(rows, 1)
    grid = start + steps[0] * (across - start) + steps[1] * (up - start)
    return np.asarray(grid.ravel(), dtype=complex)
