"""A layout's files as a set: reading any one, and writing all of them."""

from pathlib import Path

import numpy as np

from ..chip.layout import GRID_UM, Layout
from ..chip.process import Process
from ..chip.writer import Writer
from ..errors import FabricationError
from .atomic import FilePath
from .gds import is_layout_library, read_gds, write_gds, write_oasis
from .machine_code import program_suffix, write_machine_code
from .paths_csv import read_paths, write_paths, write_waveguide_files


def read_layout(path: FilePath) -> Layout:
    """Read a layout from a coordinate table, a GDSII file or an OASIS file."""
    return read_gds(path) if is_layout_library(path) else read_paths(path)


def write_fabrication_files(
    layout: Layout, process: Process, writer: Writer | None, folder: Path, *, waveguide_files: bool
) -> None:
    """Write the layout in every format, and prove that each reads back as the same paths."""
    for name, write in (
        ("paths.csv", write_paths),
        ("chip.gds", write_gds),
        ("chip.oas", write_oasis),
    ):
        write(layout, folder / name)
        if not _same_paths(layout, read_layout(folder / name)):
            raise FabricationError(f"{name} does not read back as the layout. Please report this.")
    if writer:
        write_machine_code(layout, process, writer, folder / f"chip{program_suffix(writer)}")
    if waveguide_files:
        write_waveguide_files(layout, folder / "waveguides")


def _same_paths(drawn: Layout, stored: Layout) -> bool:
    return drawn.sites == stored.sites and all(
        np.shape(path) == np.shape(copy) and np.abs(np.subtract(path, copy)).max() < GRID_UM / 100
        for (_, path), (_, copy) in zip(drawn.paths(), stored.paths(), strict=True)
    )
