"""Reading OASIS (SEMI P39).

A record's first byte says which of its fields follow. The others keep their last value, which the
standard calls modal. Names may be given by number, and be defined only at the end of the file.
"""

import zlib
from collections import defaultdict
from typing import Any

import numpy as np

from ...base.arrays import Complexes, Ints
from ...errors import InputError
from . import oasis_writing as records
from .oasis_values import Values
from .shapes import (
    MAX_SHAPES,
    PATH,
    POLYGON,
    TEXT,
    DamagedFile,
    Library,
    Placement,
    Shape,
    Tally,
    turn,
)

_PAD, _CELL_BY_NUMBER, _ABSOLUTE, _RELATIVE, _PLACEMENT, _FREE_PLACEMENT = 0, 13, 15, 16, 17, 18
_TRAPEZOIDS, _STANDARD_TRAPEZOID, _CIRCLE, _LAST_PROPERTY = (23, 24, 25), 26, 27, 29
_LAYER_NAMES, _EXTENSION_NAMES, _EXTENSION, _EXTENSION_SHAPE = (11, 12), (30, 31), 32, 33
# Each table has two records: one counts its entries, and the next gives their numbers.
_CELL_NAMES, _TEXTS, _PROPERTY_NAMES, _PROPERTY_TEXTS = 3, 5, 7, 9
_MOST_RECORDS = 5 * MAX_SHAPES
_CIRCLE_CORNERS = 64
# By type: how far the corners of a standard trapezoid move inwards from those of its box, in units
# of the shorter side, counterclockwise from the bottom left. Types from 8 to 15 stand upright.
_INSETS = (
    *("0010", "0100", "0001", "1000", "0011", "1100", "0101", "1010"),
    *("0010", "0001", "0100", "1000", "0110", "1001", "0101", "1010"),
    *("0010", "0100", "0001", "1000", "0011", "1100", "0110", "1001", "0000", "0000"),
)
_INWARDS = np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)])

# A name, or its number in a table.
_Name = bytes | int


def read_oasis(content: bytes, *, limit_mb: float) -> Library:
    """The library in a file's bytes. `limit_mb` holds for what its blocks unpack to."""
    if content[-records.END_BYTES] != records.END:
        raise DamagedFile("its end is missing")
    if content[-5] == records.CRC32 and any(content[-4:]):
        # Programs differ on whether the checksum includes the file's first line.
        sums = (zlib.crc32(memoryview(content)[start:-4]) for start in (0, len(records.MAGIC)))
        if int.from_bytes(content[-4:], "little") not in sums:
            raise DamagedFile("its checksum is wrong")
    return _Reader(content, limit_mb).read_all()


class _Reader:
    def __init__(self, content: bytes, limit_mb: float) -> None:
        self._file = self._in = Values(content, len(records.MAGIC))
        self._limit_mb, self._unpacked_bytes, self._tally = limit_mb, 0, Tally()
        self._tables: dict[int, dict[int, bytes]] = defaultdict(dict)
        self._modal: dict[str, Any] = {}
        # Each item with the name that it still lacks, and its properties as names and values.
        self._cells: dict[_Name, list[tuple[Shape | Placement, _Name, list[Any]]]] = {}
        self._items: list[tuple[Shape | Placement, _Name, list[Any]]] = []
        self._properties: list[Any] = []

    def read_all(self) -> Library:
        if self._in.unsigned() != records.START or self._in.string() != b"1.0":
            raise DamagedFile("its start is missing")
        grid_um = 1 / self._in.real()
        for _ in range(0 if self._in.unsigned() else 12):
            self._in.unsigned()
        for _ in range(_MOST_RECORDS):
            if self._in.position == len(self._in.content):
                self._in = self._file
            if (kind := self._in.unsigned()) == records.END:
                if len(self._in.content) - self._in.position != records.END_BYTES - 1:
                    raise DamagedFile("it ends early")
                return Library(grid_um, dict(map(self._named_cell, self._cells)))
            self._record(kind)
        raise InputError(f"the file is over the limit of {_MOST_RECORDS:,} records.")

    def _record(self, kind: int) -> None:
        read = self._in
        if kind in (records.PROPERTY, _LAST_PROPERTY):
            self._property(kind)
        elif kind == records.TEXT:
            self._text(read.byte())
        elif records.RECTANGLE <= kind <= _CIRCLE or kind == _EXTENSION_SHAPE:
            self._geometry(kind, read.byte())
        elif kind in (_PLACEMENT, _FREE_PLACEMENT):
            self._placement(kind, read.byte())
        elif kind in (_ABSOLUTE, _RELATIVE):
            self._modal["relative"] = kind == _RELATIVE
        elif kind == records.BLOCK:
            self._unpack()
        elif kind != _PAD:
            self._properties = []
            self._name_record(kind)

    def _name_record(self, kind: int) -> None:
        read = self._in
        if kind in (_CELL_BY_NUMBER, records.CELL):
            self._items = self._cells.setdefault(self._name(kind == _CELL_BY_NUMBER), [])
            self._modal = {}
        elif _CELL_NAMES <= kind <= _PROPERTY_TEXTS + 1:
            table, name = self._tables[(kind - 1) | 1], read.string()
            table[len(table) if kind % 2 else read.unsigned()] = name
        elif kind in _LAYER_NAMES:
            read.string()
            for _ in range(2):
                for _ in range((0, 1, 1, 1, 2)[read.unsigned()]):
                    read.unsigned()
        elif kind in (*_EXTENSION_NAMES, _EXTENSION):
            read.unsigned(), read.string()
            if kind == _EXTENSION_NAMES[1]:
                read.unsigned()
        else:
            raise DamagedFile(f"it has a record of the unknown type {kind}")

    def _unpack(self) -> None:
        method, size = self._in.unsigned(), self._in.unsigned()
        self._unpacked_bytes += size
        if self._unpacked_bytes > self._limit_mb * 1e6:
            raise InputError(f"the file unpacks to over the limit of {self._limit_mb:g} MB.")
        block = zlib.decompressobj(-zlib.MAX_WBITS).decompress(self._in.string(), size + 1)
        if method or len(block) != size or self._in is not self._file:
            raise DamagedFile("a packed block is damaged")
        self._in = Values(block)

    def _name(self, by_number: object) -> _Name:
        return self._in.unsigned() if by_number else self._in.string()

    def _unsigned(self, key: str, is_given: int) -> int:
        if is_given:
            self._modal[key] = self._in.unsigned()
        return int(self._modal[key])

    def _origins(self, group: str, bits: int) -> list[complex]:
        """Where the copies of an element lie. The bits 4, 2 and 1 say: x, y, a repetition."""
        modal, relative = self._modal, self._modal.get("relative")
        place = modal.setdefault(group, [0, 0])
        for axis in (0, 1):
            if bits & 4 >> axis:
                place[axis] = self._in.signed() + (place[axis] if relative else 0)
        if not bits & 1:
            return [complex(*place)]
        if form := self._in.unsigned():
            modal["repetition"] = self._in.repetition(form)
        return list((complex(*place) + modal["repetition"]).tolist())

    def _add(self, shape: Shape, origins: list[complex], text: _Name = b"") -> None:
        self._tally.add(len(origins), 0 if shape.points is None else len(shape.points))
        self._properties = []
        self._items += [(Shape(*shape[:4], origin), text, self._properties) for origin in origins]

    def _text(self, bits: int) -> None:
        if bits & 0x40:
            self._modal["text"] = self._name(bits & 0x20)
        layer = self._unsigned("text layer", bits & 1), self._unsigned("text type", bits & 2)
        self._add(Shape(TEXT, *layer), self._origins("text place", bits >> 2), self._modal["text"])

    def _placement(self, kind: int, bits: int) -> None:
        if bits & 0x80:
            self._modal["cell"] = self._name(bits & 0x40)
        if kind == _PLACEMENT:
            factor = turn(1, 90 * (bits >> 1 & 3))
        else:
            factor = turn(self._in.real() if bits & 4 else 1, self._in.real() if bits & 2 else 0)
        origins: Complexes = np.array(self._origins("cell place", bits >> 3))
        self._tally.add(len(origins))
        self._properties = []
        self._items.append(
            (Placement("", origins, factor, bool(bits & 1)), self._modal["cell"], [])
        )

    def _geometry(self, kind: int, bits: int) -> None:
        read, modal = self._in, self._modal
        if kind == _EXTENSION_SHAPE:
            read.unsigned()
        layer = self._unsigned("layer", bits & 1), self._unsigned("datatype", bits & 2)
        if kind == records.LINE:
            self._unsigned("half width", bits & 0x40)
            ends = read.unsigned() if bits & 0x80 else 0
            for _ in range((ends & 3 == 3) + (ends >> 2 & 3 == 3)):
                read.signed()
        if kind in (records.LINE, records.POLYGON):
            if bits & 0x20:
                modal[f"points {kind}"] = read.points(closed=kind == records.POLYGON)
            points = modal[f"points {kind}"]
        elif kind == _EXTENSION_SHAPE:
            read.string()
            self._origins("place", bits >> 2)
            return
        else:
            points = self._outline(kind, bits)
        shape = Shape(PATH if kind == records.LINE else POLYGON, *layer, points)
        self._add(shape, self._origins("place", bits >> 2))

    def _outline(self, kind: int, bits: int) -> Ints:
        """The corners of a circle, a rectangle or a trapezoid."""
        if kind == _CIRCLE:
            angles = np.linspace(0, 2 * np.pi, _CIRCLE_CORNERS, endpoint=False)[:, None]
            radius = np.int64(self._unsigned("radius", bits & 0x20))
            return np.asarray(radius * np.cos(angles - [0, np.pi / 2])).round().astype(np.int64)
        modal, insets, upright = self._modal, [0, 0, 0, 0], bool(bits & 0x80)
        form = self._unsigned("form", bits & 0x80) if kind == _STANDARD_TRAPEZOID else None
        for key, bit in (("width", 0x40), ("height", 0x20)):
            if bits & bit:
                modal[key] = self._in.unsigned()
        if form in (16, 17, 18, 19, 25) or (kind == records.RECTANGLE and bits & 0x80):
            modal["height"] = modal["width"]
        elif form in (20, 21):
            modal["width"] = 2 * modal["height"]
        elif form in (22, 23):
            modal["height"] = 2 * modal["width"]
        width, height = modal["width"], modal["height"]
        if form is not None:
            upright = 8 <= form < 16 or form in (22, 23)
            insets = [int(digit) * (width if upright else height) for digit in _INSETS[form]]
        elif kind in _TRAPEZOIDS:
            # The slants of the two sides that are not parallel.
            a = 0 if kind == _TRAPEZOIDS[2] else self._in.signed()
            b = 0 if kind == _TRAPEZOIDS[1] else self._in.signed()
            insets = [max(n, 0) for n in ((a, -a, b, -b) if upright else (-a, b, -b, a))]
        box = np.array([(0, 0), (width, 0), (width, height), (0, height)], dtype=np.int64)
        along = (0, 1) if upright else (1, 0)
        corners = box + np.array(insets, dtype=np.int64)[:, None] * _INWARDS * along
        return np.asarray(corners[(corners != np.roll(corners, 1, axis=0)).any(axis=1)])

    def _property(self, kind: int) -> None:
        read, modal = self._in, self._modal
        if kind == records.PROPERTY:
            bits = read.byte()
            if bits & 4:
                modal["property"] = self._name(bits & 2)
            if not bits & 8:
                count = read.unsigned() if bits >> 4 == 15 else bits >> 4
                self._tally.add(0 if count < 15 else count)
                modal["values"] = [self._value(read.unsigned()) for _ in range(count)]
        self._properties.append((modal["property"], modal["values"]))

    def _value(self, form: int) -> float | _Name:
        """A number as a float, or a text, or the number of a text as an int."""
        if form < 8:
            return self._in.real(form)
        if form < 10:
            return float(self._in.signed() if form == 9 else self._in.unsigned())
        return self._name(form > 12)

    def _looked_up(self, table: int, name: _Name) -> bytes:
        return self._tables[table][name] if isinstance(name, int) else name

    def _named_cell(self, cell: _Name) -> tuple[str, list[Shape | Placement]]:
        items: list[Shape | Placement] = []
        for item, name, properties in self._cells[cell]:
            if isinstance(item, Placement):
                items.append(item._replace(cell=self._looked_up(_CELL_NAMES, name).decode()))
            elif item.kind == TEXT:
                items.append(Shape(*item[:5], self._looked_up(_TEXTS, name).decode("latin-1")))
            else:
                items.append(item._replace(properties=self._gds_properties(properties)))
        return self._looked_up(_CELL_NAMES, cell).decode(), items

    def _gds_properties(self, properties: list[Any]) -> dict[int, str]:
        return {
            int(values[0]): self._looked_up(_PROPERTY_TEXTS, values[1]).decode().rstrip("\0")
            for name, values in properties
            if self._looked_up(_PROPERTY_NAMES, name) == records.GDS_PROPERTY
            and isinstance(values[0], float)
            and not isinstance(values[1], float)
        }
