"""Design files and process files.

Both are TOML. A design describes an experiment, and a process what one glass and laser can make.
Either may name further files, which are read here, relative to it.
"""

import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ...design.design import FORMAT, Design, refuse_other_format
from ...errors import InputError, located, shown, suggestion, warn
from ...glass.process import PROCESS_PRESETS, Process
from ..atomic import FilePath, write_text
from ..layouts.paths_csv import write_paths
from ..tables.network_tables import read_network_files
from ..tables.table_rows import Column
from ..tables.tables import read_table
from ..text import read_text

_MAX_TOML_MB = 2
_MOST_NESTED_FILES = 8
_USUAL_HEIGHT_UM = 500


def load_design(path: FilePath) -> Design:
    """Read a design file.

    Parameters
    ----------
    path : str or path
        A TOML file. The files that it names are found relative to it.

    Returns
    -------
    Design

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> _ = wd.new_design("chiral", "chip.toml")
    >>> wd.load_design("chip.toml").protocol.preset
    'chiral'
    """
    with located(path):
        table, folder = _read_toml(Path(path)), Path(path).parent
        table = _with_layout_files_in(folder, read_named_files(table, folder))
        return Design.from_table(table)


def read_named_files(tables: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """A design's tables, with the files of its process, writer and lattice read from `folder`."""
    table = {key: _with_plain_paths(value) for key, value in tables.items()}
    if "process" in table and not isinstance(table["process"], Process):
        table["process"] = _process_from(table["process"], folder, depth=0)
    if isinstance(writer := table.get("writer"), dict) and "surface_file" in writer:
        if "surface_mm" in writer:
            raise InputError("writer has both surface_file and surface_mm. Keep one.")
        name = _file_name("writer.surface_file", writer.pop("surface_file"))
        writer["surface_mm"] = _read_surface(folder / name)
    read_network_files(table, folder)
    return table


def _with_plain_paths(value: Any) -> Any:
    """A copy of nested tables that may be changed, with each `Path` as text."""
    if isinstance(value, dict):
        return {key: _with_plain_paths(entry) for key, entry in value.items()}
    return str(value) if isinstance(value, PathLike) else value


def _with_layout_files_in(folder: Path, value: Any, key: str = "") -> Any:
    """Nested tables with each `layout_file` placed in `folder`. A sample may name several."""
    if isinstance(value, dict):
        return {name: _with_layout_files_in(folder, entry, name) for name, entry in value.items()}
    if isinstance(value, list):
        return [_with_layout_files_in(folder, entry, key) for entry in value]
    if key in ("layout_file", "chip.layout_file") and isinstance(value, str):
        return str(folder.absolute() / _file_name("chip.layout_file", value))
    return value


@contextmanager
def opened_design(source: Design | FilePath) -> Iterator[Design]:
    """Yield a design, or the one in a file. Errors inside then name that file."""
    if isinstance(source, Design):
        yield source
    else:
        with located(source):
            yield load_design(source)


def write_design(design: Design, path: FilePath) -> None:
    """Write a design file with its process written out. Own paths go into a table beside it."""
    table = design.as_table()
    if own := design.chip.layout_file:
        table["chip"]["layout_file"] = name = f"{Path(path).stem}-paths.csv"
        write_paths(own.layout, Path(path).with_name(name))
    write_text(path, tomli_w.dumps(table))


def load_process(source: FilePath) -> Process:
    """Get a writing process by name or from a file.

    Parameters
    ----------
    source : str or path
        A built-in process, such as "fused-silica-633", or a file with a [process] table.

    Returns
    -------
    Process

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> wd.write_process(wd.load_process("fused-silica-633"), "process.toml")
    >>> wd.load_process("process.toml").wavelength_um
    0.633
    """
    path = Path(source)
    if not (path.is_file() or path.suffix) or str(source).lower() in PROCESS_PRESETS:
        return Process.preset(str(source))
    return _read_process(path, depth=0)


def write_process(process: Process, path: FilePath, comment: str = "") -> None:
    """Write a process file, which a design names as `process.file`.

    Parameters
    ----------
    process : Process
        Written out in full.
    path : str or path
        The TOML file to write.
    comment : str
        Text for the top of the file.
    """
    lines = ("".join(c for c in line if c.isprintable()) for line in comment.splitlines())
    table = tomli_w.dumps({"format": FORMAT, "process": process.as_table()})
    write_text(path, [*(f"# {line}".rstrip() + "\n" for line in lines), table])


def _read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, limit_mb=_MAX_TOML_MB, wanted="a TOML file, in plain text")
    try:
        table = tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))
    except (ValueError, RecursionError) as error:
        reason = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise InputError(
            f'this is not valid TOML: {reason}. Text needs straight quotes, as in J = "2pi", '
            "numbers a decimal point, and a path forward slashes."
        ) from None
    refuse_other_format(table)
    return table


def _read_process(path: Path, depth: int) -> Process:
    with located(path):
        table = _read_toml(path)
        if "process" not in table:
            raise InputError("there is no [process] table. Put the keys under that heading.")
        for key in table.keys() - Design.model_fields.keys():
            raise InputError(f"unknown key {shown(key)}. Put the process's keys under [process].")
        return _process_from(table["process"], path.parent, depth)


def _process_from(table: object, folder: Path, depth: int) -> Process:
    """The process of a [process] table. `depth` counts the process files that led to it."""
    if not isinstance(table, dict):
        raise InputError(f'process is {shown(table)}. Write a [process] table with preset = "…".')
    keys = dict(table)
    if isinstance(core := keys.get("core"), dict) and "file" in core:
        keys["core"] = _measured_core(core, folder)
    for key in keys.keys() - {"preset", "file", *Process.model_fields}:
        hint = suggestion(key, ["preset", "file", *Process.model_fields])
        raise InputError(f"unknown key {shown(f'process.{key}')}. {hint}")
    if "file" in keys and "preset" in keys:
        raise InputError("process has both a preset and a file. Keep one.")
    if "file" in keys:
        if depth >= _MOST_NESTED_FILES:
            raise InputError("process files name each other in a circle. Write one out in full.")
        name = _file_name("process.file", keys.pop("file"))
        base = _read_process(folder / name, depth + 1)
        if all(key in keys for key, field in Process.model_fields.items() if field.is_required()):
            warn(
                f"[process] names the file {name}, but also holds a whole process, whose laws "
                "override the file's. To use that file, delete the other keys of [process]."
            )
        return base.overridden(**keys)
    if "preset" in keys or not keys:
        return Process.preset(keys.pop("preset", PROCESS_PRESETS[0]), **keys)
    try:
        return Process.from_table(keys, "process")
    except InputError as error:
        if str(error).endswith("is missing. Add it."):
            raise InputError(f'{error} Or start from preset = "{PROCESS_PRESETS[0]}".') from None
        raise


def _measured_core(table: dict[str, Any], folder: Path) -> object:
    """The core from a measured map of the refractive index."""
    from ..frames.index_map import read_index_map

    if "pixel_um" not in table or table.keys() - {"file", "pixel_um", "scale"}:
        raise InputError(
            f"process.core has the keys {', '.join(table)}. With a file, give pixel_um, and "
            "scale if the map needs one."
        )
    path = folder / _file_name("process.core.file", table["file"])
    return read_index_map(path, table["pixel_um"], scale=table.get("scale", 1))


def _file_name(key: str, name: object) -> str:
    if not isinstance(name, str) or not name.isprintable():
        raise InputError(f"{key} is {shown(name)}. Give a file name in single quotes.")
    return name.replace("\\", "/")


def _read_surface(path: Path) -> list[list[float]]:
    """The glass's height map, as rows of X, Y and height in mm."""
    columns = [Column("x_mm"), Column("y_mm"), Column("height_um")]
    # Stage software writes its three axes as they are, all in mm.
    numbers = read_table(path, columns, bare_header=("x_mm", "y_mm", "height_mm")).numbers
    if (highest_um := abs(numbers["height_um"]).max()) > _USUAL_HEIGHT_UM:
        warn(
            f"{path}: the surface lies up to {highest_um / 1000:g} mm off the origin's height. "
            "Check the unit: without a header, all three columns count as mm."
        )
    points = np.column_stack([numbers["x_mm"], numbers["y_mm"], numbers["height_um"] / 1000])
    return [list(map(float, point)) for point in points]
