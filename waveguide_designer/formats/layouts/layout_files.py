"""A layout's files as a set: reading any one, and writing all of them."""

from collections.abc import Iterable
from itertools import zip_longest
from pathlib import Path

import numpy as np

from ...base.arrays import Floats
from ...errors import FabricationError
from ...glass.process import Process
from ...layout.layout import GRID_UM, Layout, Waveguide
from ...layout.views import library_of
from ...layout.writer import Writer
from ..atomic import FilePath
from ..machines.machine_code import program_suffix, write_machine_code
from ..signatures import GDSII, OASIS
from .gds import is_layout_library, read_gds, write_library, written_views
from .paths_csv import NotAsWritten, read_paths, write_paths, write_waveguide_files, written_paths

_LIBRARIES = {"chip.gds": GDSII, "chip.oas": OASIS}


def read_layout(path: FilePath) -> Layout:
    """Read a layout from a coordinate table, a GDSII file or an OASIS file.

    Parameters
    ----------
    path : str or path
        The file, which may be gzipped. Its content tells its format.

    Returns
    -------
    Layout

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> wd.write_paths(wd.Layout.from_paths({"a": ([0, 1000], 0, 0, 1.25)}), "paths.csv")
    >>> wd.read_layout("paths.csv").sites
    ('a',)
    """
    return read_gds(path) if is_layout_library(path) else read_paths(path)


def write_fabrication_files(
    layout: Layout, process: Process, writer: Writer | None, folder: Path, *, waveguide_files: bool
) -> None:
    """Write the layout in every format, and prove that each reads back as the same paths."""
    write_paths(layout, folder / "paths.csv")
    library = library_of(layout)
    for name, form in _LIBRARIES.items():
        write_library(library, folder / name, form)
    # It takes twice the layout's memory, and reading it back as much again.
    del library
    for name in ("paths.csv", *_LIBRARIES):
        if not _reads_back(layout, folder / name):
            raise FabricationError(f"{name} does not read back as the layout. Please report this.")
    if writer:
        write_machine_code(layout, process, writer, folder / f"chip{program_suffix(writer)}")
    if waveguide_files:
        write_waveguide_files(layout, folder / "waveguides")


def _reads_back(layout: Layout, file: Path) -> bool:
    """One waveguide at a time, so that a large chip is not in memory twice."""
    if file.name in _LIBRARIES:
        return _same_paths(layout, written_views(file, _LIBRARIES[file.name]))
    try:
        return _same_paths(layout, ((site, rows[:-1]) for site, rows in written_paths(file)))
    except NotAsWritten:
        return _same_paths(layout, read_paths(file).paths())


def _same_paths(drawn: Layout, stored: Iterable[tuple[str, Floats | Waveguide]]) -> bool:
    return all(
        site == name
        and np.shape(points := np.array(path)) == np.shape(copy)
        and np.abs(points - copy).max() < GRID_UM / 100
        for (site, path), (name, copy) in zip_longest(drawn.paths(), stored, fillvalue=(None, ()))
    )
