"""The shapes of a GDSII or OASIS file, as plain values.

A damaged file can crash gdstk, and the interpreter with it, or keep it busy for ever. So users'
files are read by a child process, which runs this module.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import gdstk
import numpy as np

from ...base.arrays import Floats
from ...errors import InputError, RunError, shown
from ...layout.views import FACET, WIDTH_UM
from ..signatures import GDSII, OASIS, format_of

# Repeated and referenced shapes count each time.
MAX_SHAPES, MAX_SHAPE_POINTS = 3_000_000, 130_000_000
_DEEPEST_NESTING = 32
_MOST_MEMORY_BYTES = 8 << 30
# The child counts as stuck after this long, which grows with the size of the file.
_SECONDS, _SECONDS_PER_MB = 30, 10
# The size of the record that ends an OASIS file.
_OASIS_END_BYTES = 256
# Well under the grid, so that no path loses a point. It also sets how finely a circle is read.
_TOLERANCE_UM = 1e-4
_STARTED = b"started"


class Shape(NamedTuple):
    """A centre line, a polygon or a text. `points` has rows (x, y) in µm."""

    layer: tuple[int, int]
    points: Floats
    text: str = ""
    properties: dict[int, str] = {}  # noqa: RUF012


class Shapes(NamedTuple):
    """Of a cell and of all cells placed in it."""

    paths: list[Shape]
    polygons: list[Shape]
    texts: list[Shape]


def damaged(reason: str) -> InputError:
    return InputError(
        f"this is not a whole GDSII or OASIS file: {reason}. Copy or export it again."
    )


def ends_properly(form: str | None, tail: bytes) -> bool:
    """gdstk reads many files that are cut short, and writes on to a full disk, without a word."""
    if form == GDSII:
        return tail.rstrip(b"\0").endswith(b"\0\4\4")
    end = tail[-_OASIS_END_BYTES:]
    return len(end) == _OASIS_END_BYTES and end[0] == 2 and (end[-1] == 0 or end[-5] in (1, 2))


def read_in_child(content: bytes, cells: tuple[str, ...]) -> tuple[float, list[Shapes]]:
    """`read_shapes` for bytes that cannot be trusted."""
    if (form := format_of(content)) is None or not ends_properly(form, content[-65536:]):
        raise damaged(f"its {'end' if form else 'start'} is missing")
    code = f"from {__name__} import _child; _child({form!r}, {cells!r})"
    search_path = os.pathsep.join(str(Path(place).absolute()) for place in sys.path)
    with tempfile.TemporaryDirectory(prefix="waveguide-designer-") as folder:
        Path(folder, "layout").write_bytes(content)
        try:
            child = subprocess.run(
                [sys.executable, "-c", code],
                cwd=folder,
                env=os.environ | {"PYTHONPATH": search_path, "OPENBLAS_NUM_THREADS": "1"},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=_SECONDS + _SECONDS_PER_MB * len(content) / 1e6,
            )
        except subprocess.TimeoutExpired:
            raise damaged("reading it does not end") from None
        if _STARTED not in child.stdout:
            reason = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise RunError(f"{sys.executable} could not be started to read a layout: {reason}")
        if child.returncode:
            raise damaged("a record is damaged, or unpacks to more than the memory holds")
        with Path(folder, "shapes").open("rb") as file:
            result: tuple[float, list[Shapes]] | InputError = pickle.load(file)
    if isinstance(result, InputError):
        raise result
    return result


def _child(form: str, cells: tuple[str, ...]) -> None:
    """Read the file "layout" with a cap on memory, and pickle the result into "shapes"."""
    os.write(1, _STARTED)
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_MEMORY_BYTES, _MOST_MEMORY_BYTES))
    result: object
    try:
        result = read_shapes("layout", form, cells)
    except InputError as refusal:
        result = refusal
    with Path("shapes").open("wb") as file:
        pickle.dump(result, file, pickle.HIGHEST_PROTOCOL)


def read_shapes(file: str, form: str, cells: tuple[str, ...]) -> tuple[float, list[Shapes]]:
    """The file's grid in µm, and the shapes of the named cells."""
    with warnings.catch_warnings(action="ignore"):
        if form == OASIS and gdstk.oas_validate(file)[0] is False:
            raise damaged("its checksum is wrong")
        read = gdstk.read_oas if form == OASIS else gdstk.read_gds
        library = read(file, unit=1e-6, tolerance=_TOLERANCE_UM)
    if not 1e-9 < (grid_um := 1e6 * library.precision) < 1e4:
        raise damaged("it has no possible unit")
    by_name: dict[str, Any] = {_text_of(cell, "name"): cell for cell in library.cells}
    _drop_foreign_polygons(library.cells)
    held = []
    for name in cells:
        if name not in by_name:
            raise InputError(f"the cell {name} is missing. Give a chip.gds that `build` wrote.")
        _size(by_name[name], {}, 0)
        cell = by_name[name].flatten()
        held.append([cell.paths, cell.polygons, cell.labels])
    # gdstk's copy of each shape is freed as ours is made, so that a chip is not held twice.
    del library, by_name, cell
    return grid_um, [Shapes(*map(_plain, kinds)) for kinds in held]


def _text_of(item: Any, attribute: str) -> Any:
    """None for text that is not UTF-8. All of ours is, so it comes from an editor's code page."""
    try:
        return getattr(item, attribute)
    except (UnicodeError, TypeError, RuntimeError):
        return None


def _drop_foreign_polygons(cells: list[Any]) -> None:
    """Remove marks that others have drawn on layers of their own, before they are unfolded.

    Our polygons lie on the layer of the narrow boxes at the facets, whatever number it now has.
    """
    boxes = {
        (box.layer, box.datatype)
        for cell in cells
        for box in cell.polygons
        if box.size == 4 and np.ptp(box.points, axis=0).min() < 2 * WIDTH_UM
    }
    # If an editor has renumbered the data types or converted the paths, the reader must see it.
    if FACET not in {datatype for _, datatype in boxes} or not any(cell.paths for cell in cells):
        return
    ours = {0} | {layer for layer, _ in boxes}
    for cell in cells:
        foreign = (
            p for p in cell.polygons if p.layer not in ours and not _text_of(p, "properties")
        )
        cell.remove(*foreign)
    empty = {id(c) for c in cells if not (c.polygons or c.paths or c.labels or c.references)}
    for cell in cells:
        cell.remove(*(placed for placed in cell.references if id(placed.cell) in empty))


def _size(cell: Any, known: dict[int, Floats], depth: int) -> Floats:
    """Shapes and points, counted before a small file can unfold into a huge one."""
    if depth > _DEEPEST_NESTING or isinstance(cell, str):
        name = cell if isinstance(cell, str) else _text_of(cell, "name")
        raise InputError(f"the cell {shown(name)} is missing, or is placed inside itself.")
    if id(cell) not in known:
        sizes: list[tuple[Any, Any]] = [(item, (1, 1)) for item in cell.labels]
        sizes += [(item, (1, item.size)) for item in cell.polygons + cell.paths]
        sizes += [(item, 1 + _size(item.cell, known, depth + 1)) for item in cell.references]
        copies = np.array([item.repetition.size or 1 for item, _ in sizes], dtype=float)
        known[id(cell)] = copies @ np.reshape([size for _, size in sizes], (-1, 2))
    if (known[id(cell)] > (MAX_SHAPES, MAX_SHAPE_POINTS)).any():
        raise InputError(
            f"the layout is over the limit of {MAX_SHAPES:,} shapes or {MAX_SHAPE_POINTS:,} "
            "points. Give the chip's own file."
        )
    return known[id(cell)]


def _plain(items: list[Any]) -> list[Shape]:
    """gdstk's shapes as plain values, with repetitions unfolded. It empties `items`."""
    shapes = []
    while items:
        item = items.pop()
        if item.repetition.size:
            items += item.apply_repetition()
        if isinstance(item, gdstk.Label):
            if (text := _text_of(item, "text")) is not None:
                shapes.append(Shape((item.layer, item.texttype), np.array([item.origin]), text))
            continue
        properties = {
            values[0]: values[1].rstrip(b"\0").decode(errors="replace")
            for kind, *values in _text_of(item, "properties") or ()
            if kind == "S_GDS_PROPERTY" and [*map(type, values)] == [int, bytes]
        }
        if isinstance(item, gdstk.Polygon):
            shapes.append(Shape((item.layer, item.datatype), np.array(item.points), "", properties))
        else:
            shapes.append(Shape((item.layers[0], item.datatypes[0]), item.spine(), "", properties))
    return shapes[::-1]
