"""Coordinate tables: `paths.csv` for a whole layout, or one file for each waveguide."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..chip.geometry import warn_of_coarse_grid
from ..chip.layout import GRID_DIGITS, SPEED_DIGITS, Layout, Waveguide
from ..errors import located
from .atomic import FilePath, atomic_folder, write_text
from .cells import formatted_rows, text_cell
from .table_rows import Column
from .tables import read_table

MAX_PATHS_MB = 2500
_COORDINATES = Waveguide._fields
_POINT = ",".join([f"%.{GRID_DIGITS}f"] * 3 + [f"%.{SPEED_DIGITS}f"])


def write_paths(layout: Layout, path: FilePath) -> None:
    """Write `paths.csv`: `waveguide, z_um, x_um, y_um, speed_mm_per_s, period` for each point.

    Parameters
    ----------
    layout : Layout
        The paths. A row's speed and period belong to the segment that ends there.
    path : str or path
        The file to write. An earlier one stays if writing fails.
    """
    write_text(path, _path_lines(layout))


def _path_lines(layout: Layout) -> Iterator[str]:
    yield f"waveguide,{','.join(_COORDINATES)},period\n"
    for site, path in layout.paths():
        periods = np.searchsorted(layout.period_bounds_um, path.z_um)
        yield formatted_rows(
            f"{text_cell(site).replace('%', '%%')},{_POINT},%d", np.array([*path, periods])
        )


def write_waveguide_files(layout: Layout, folder: FilePath) -> None:
    """Write one table of `z_um, x_um, y_um, speed_mm_per_s` for each waveguide.

    Parameters
    ----------
    layout : Layout
        The paths.
    folder : str or path
        Where the files go. Their names start with the order of writing. Such files of an earlier
        chip are removed, so that two chips cannot mix. Other files stay.
    """
    with atomic_folder(folder, outdated=[*_earlier_waveguide_files(Path(folder))]) as staging:
        for rank, number in enumerate(layout.deepest_first, start=1):
            name = re.sub(r"[^A-Za-z0-9_.-]", "_", layout.sites[number])[:100]
            lines = formatted_rows(_POINT, np.array(layout.path(number)))
            write_text(
                Path(staging, f"{rank:05}_{name}.csv"), [",".join(_COORDINATES), "\n", lines]
            )


def _earlier_waveguide_files(folder: Path) -> Iterator[str]:
    header = ",".join(_COORDINATES).encode()
    for file in folder.glob("[0-9]" * 5 + "*_*.csv") if folder.is_dir() else ():
        with suppress(OSError), file.open("rb") as content:
            if content.readline(100).strip() == header:
                yield file.name


def read_paths(path: FilePath) -> Layout:
    """Read a table of coordinates, as `write_paths` writes it.

    Parameters
    ----------
    path : str or path
        The table. Other units of length and speed are converted, if it states them.

    Returns
    -------
    Layout
        The paths. Without a `period` column, the whole chip counts as one period.
    """
    columns = [
        Column("waveguide", text=True),
        *map(Column, _COORDINATES),
        Column("period", required=False),
    ]
    table = read_table(path, columns, limit_mb=MAX_PATHS_MB)
    names = table.texts["waveguide"]
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
    owners = np.array([numbers[name] for name in names])
    order = np.argsort(owners, kind="stable")
    points = np.array([table.numbers[name][order] for name in _COORDINATES])
    with located(path):
        backward = np.zeros(len(order), dtype=bool)
        backward[order[1:]] = (np.diff(points[0]) <= 0) & (np.diff(owners[order]) == 0)
        table.refuse_where(backward, "z_um", "z must rise along each waveguide.")
        speeds = table.numbers["speed_mm_per_s"]
        table.refuse_where(speeds <= 0, "speed_mm_per_s", "The speed must be positive.")
        ends_um = []
        if (periods := table.numbers.get("period")) is not None:
            wrong = (periods != periods.round()) | (periods < 0) | (periods > 10_000)
            table.refuse_where(wrong, "period", "Use a whole number from 0 to 10,000.")
            last_um = np.full(int(periods.max()) + 1, -np.inf)
            np.maximum.at(last_um, periods.astype(int), table.numbers["z_um"])
            ends_um = last_um[1:].tolist()
        paths = np.split(points, np.cumsum(np.bincount(owners))[:-1], axis=1)
        layout = Layout.from_paths(dict(zip(numbers, paths, strict=True)), ends_um)
    warn_of_coarse_grid(layout, path)
    return layout
