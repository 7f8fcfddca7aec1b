"""Coordinate tables: `paths.csv` for a whole layout, or one file for each waveguide."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...base.arrays import Floats
from ...errors import InputError, located
from ...layout.layout import GRID_DIGITS, SPEED_DIGITS, Layout, Waveguide
from ...layout.views import SHARE_DIGITS
from ..atomic import FilePath, atomic_file, atomic_folder, write_text
from ..tables.cells import formatted_rows, text_cell
from ..tables.number_rows import formatted_bytes
from ..tables.table_rows import Column
from ..tables.tables import read_table
from .coarse_grid import warn_of_coarse_grid

MAX_PATHS_MB = 2500
_COORDINATES = Waveguide._fields
_POINT = ",".join([f"%.{GRID_DIGITS}f"] * 3 + [f"%.{SPEED_DIGITS}f"])
_HEADER = f"waveguide,{','.join(_COORDINATES)},period\n".encode()
# Only a part of a larger chip has these: its waveguides' `writing_shares`, and its `depth_um`.
_OF_A_PART = ("place_in_order", "top_depth_um")
# A name that fills its field may have been cut.
_ROW = np.dtype([("name", "S32"), ("point", float, len(_COORDINATES) + 1)])
_PLAIN_NAME = re.compile(rb"[A-Za-z0-9_][A-Za-z0-9_.+-]{0,30}")
_MOST_PERIODS = 10_000
_BYTES_AT_ONCE = 1 << 22


def write_paths(layout: Layout, path: FilePath) -> None:
    """Write `paths.csv`: `waveguide, z_um, x_um, y_um, speed_mm_per_s, period` for each point.

    Parameters
    ----------
    layout : Layout
        The paths. A row's speed and period belong to the segment that ends there. An array that
        was taken from a sample also gets the columns `place_in_order` and `top_depth_um`.
    path : str or path
        The file to write. An earlier one stays if writing fails.
    """
    with atomic_file(path) as partial, partial.open("wb") as file:
        shares = layout.place_in_order
        further = "" if shares is None else "," + ",".join(_OF_A_PART)
        file.write(_HEADER.replace(b"\n", f"{further}\n".encode()))
        for number, (site, points) in enumerate(layout.paths()):
            periods = np.searchsorted(layout.period_bounds_um, points.z_um)
            pattern = f"{text_cell(site).replace('%', '%%')},{_POINT},%d"
            if shares is not None:
                pattern += f",{shares[number]:.{SHARE_DIGITS}f},{layout.depth_um:.{GRID_DIGITS}f}"
            file.write(formatted_bytes(pattern, np.array([*points, periods])))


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
    try:
        layout = _as_written(path)
    except (NotAsWritten, InputError):
        # The general reader is slower, takes more forms, and names the row of a fault.
        layout = _in_any_form(path)
    warn_of_coarse_grid(layout, path)
    return layout


class NotAsWritten(Exception):
    """The table is not in the very form of `write_paths`, with plain names."""


def written_paths(path: FilePath) -> Iterator[tuple[str, Floats]]:
    """Each run of rows of one waveguide, as z, x, y, speed and period, without holding the file."""
    try:
        with Path(path).open("rb") as file:
            if file.read(len(_HEADER)) != _HEADER or Path(path).stat().st_size > MAX_PATHS_MB * 1e6:
                raise NotAsWritten
            for name, pieces in groupby(_runs(file), key=itemgetter(0)):
                yield name, np.hstack([points for _, points in pieces])
    except (OSError, ValueError):
        raise NotAsWritten from None


def _runs(file: BinaryIO) -> Iterator[tuple[str, Floats]]:
    """The file block by block, as runs of rows that have one name."""
    while text := file.read(_BYTES_AT_ONCE) + file.readline(_BYTES_AT_ONCE):
        if not text.endswith(b"\n") or not text.strip():
            raise NotAsWritten
        rows = np.loadtxt(io.BytesIO(text), _ROW, delimiter=",", comments=None, ndmin=1)
        names = rows["name"]
        starts = np.flatnonzero(np.append(True, names[1:] != names[:-1]))
        for name, points in zip(names[starts], np.split(rows["point"], starts[1:]), strict=True):
            if not _PLAIN_NAME.fullmatch(name):
                raise NotAsWritten
            yield name.decode(), points.T


def _as_written(path: FilePath) -> Layout:
    """The quick reader, for a table exactly as `write_paths` wrote it."""
    paths, last_um = {}, np.full(_MOST_PERIODS + 1, -np.inf)
    for name, (*points, periods) in written_paths(path):
        if name in paths or (periods != periods.clip(0, _MOST_PERIODS).round()).any():
            raise NotAsWritten
        paths[name] = points
        np.fmax.at(last_um, periods.astype(int), points[0])
    return Layout.from_paths(paths, last_um[1:].tolist())


def _in_any_form(path: FilePath) -> Layout:
    """The general reader, for a table that another program has made or saved again."""
    columns = [
        Column("waveguide", text=True),
        *map(Column, _COORDINATES),
        *(Column(name, required=False) for name in ("period", *_OF_A_PART)),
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
            wrong = (periods != periods.round()) | (periods < 0) | (periods > _MOST_PERIODS)
            table.refuse_where(wrong, "period", f"Use a whole number from 0 to {_MOST_PERIODS:,}.")
            last_um = np.full(int(periods.max()) + 1, -np.inf)
            np.maximum.at(last_um, periods.astype(int), table.numbers["z_um"])
            ends_um = last_um[1:].tolist()
        paths = np.split(points, np.cumsum(np.bincount(owners))[:-1], axis=1)
        layout = Layout.from_paths(dict(zip(numbers, paths, strict=True)), ends_um)
        shares, depths_um = map(table.numbers.get, _OF_A_PART)
        if shares is not None:
            table.refuse_where(
                (shares < 0) | (shares > 1), _OF_A_PART[0], "Use a share from 0 to 1."
            )
            layout = replace(layout, place_in_order=shares[order[layout.offsets[:-1]]])
        return layout if depths_um is None else replace(layout, depth_um=float(depths_um[0]))
