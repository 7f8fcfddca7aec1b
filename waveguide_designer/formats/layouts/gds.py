"""GDSII and OASIS files, through gdstk. `layout/views.py` says what they hold."""

import errno
import os
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import gdstk
import numpy as np

from ...base.arrays import Floats
from ...errors import InputError, located
from ...layout.layout import Layout
from ...layout.views import CELLS, library_of
from ..atomic import FilePath, atomic_file
from ..signatures import GDSII, OASIS, SIGNATURE_BYTES, format_of, way_out
from ..text import read_bytes
from .coarse_grid import warn_of_coarse_grid
from .shapes import ends_properly, read_in_child, read_shapes
from .stored_views import StoredViews

MAX_LAYOUT_MB = 1000
# So that one layout always gives the same bytes.
_DATE = datetime(2000, 1, 1)
_ASCII_PATHS_ONLY = os.name == "nt"


def write_gds(layout: Layout, path: FilePath) -> None:
    """Write a GDSII file in µm on a 1 nm grid. One layout always gives the same bytes.

    Parameters
    ----------
    layout : Layout
        The paths, which are stored as a top view, a side view and their writing speeds.
    path : str or path
        The file to write. An earlier one stays if writing fails.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> wd.write_gds(wd.Layout.from_paths({"a": ([0, 1000], 0, 0, 1.25)}), "chip.gds")
    >>> wd.read_gds("chip.gds").length_mm
    1.0
    """
    write_library(library_of(layout), path, GDSII)


def write_oasis(layout: Layout, path: FilePath) -> None:
    """Write the content of `write_gds` as an OASIS file, which is much smaller.

    Parameters
    ----------
    layout : Layout
        The paths.
    path : str or path
        The file to write. An earlier one stays if writing fails.
    """
    write_library(library_of(layout), path, OASIS)


def write_library(library: gdstk.Library, path: FilePath, form: str) -> None:
    """Write gdstk's library as GDSII or OASIS, and check that the file was written to its end."""
    with atomic_file(path) as partial:
        with _name_for_gdstk(partial) as name:
            if form == GDSII:
                library.write_gds(name, max_points=0, timestamp=_DATE)
            else:
                library.write_oas(name, 1, detect_trapezoids=False, validation="crc32")
        with partial.open("rb") as file:
            file.seek(max(partial.stat().st_size - SIGNATURE_BYTES, 0))
            if not ends_properly(form, file.read()):
                raise OSError(errno.ENOSPC, "the file was cut short, as on a full disk")


@contextmanager
def _name_for_gdstk(file: Path) -> Iterator[str]:
    """On Windows gdstk opens ASCII paths only. The file's own name is ours, and so is ASCII."""
    if str(file).isascii() or not _ASCII_PATHS_ONLY:
        yield str(file)
    else:
        with chdir(file.parent):
            yield file.name


def written_views(file: Path, form: str) -> Iterator[tuple[str, Floats]]:
    """The paths of a file that has just been written, and so needs no child process."""
    with _name_for_gdstk(file) as name:
        return StoredViews(*read_shapes(name, form, CELLS)).paths()


def is_layout_library(path: FilePath) -> bool:
    """Whether a file is GDSII or OASIS, by its content or else by its name."""
    found = format_of(read_bytes(path, limit_mb=np.inf, first=SIGNATURE_BYTES))
    suffix = Path(Path(path).name.lower().removesuffix(".gz")).suffix
    return found in (GDSII, OASIS) or suffix in (".gds", ".gds2", ".gdsii", ".oas", ".oasis")


def read_gds(path: FilePath) -> Layout:
    """Read a GDSII or OASIS file that holds the two views and the writing speeds.

    Parameters
    ----------
    path : str or path
        A file from `build`, `write_gds` or `write_oasis`. An editor may have saved it again, and
        it may be gzipped. A grid coarser than 1 nm draws a warning, since it puts kinks in bends.

    Returns
    -------
    Layout
        The paths, with their period boundaries and marks.
    """
    with located(path):
        content = read_bytes(path, limit_mb=MAX_LAYOUT_MB)
        if (found := format_of(content)) not in (GDSII, OASIS, None):
            raise InputError(way_out(str(found), "a GDSII or OASIS file"))
        stored = StoredViews(*read_in_child(content, CELLS))
        paths = dict(stored.paths())
        layout = Layout.from_paths(paths, stored.period_ends_um() if paths else (), stored.title())
    if place := stored.place_in_chip(layout.sites):
        layout = replace(layout, depth_um=place[0], place_in_order=place[1])
    warn_of_coarse_grid(layout, path, stored.grid_um)
    return replace(layout, marks=stored.marks())
