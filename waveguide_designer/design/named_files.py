"""The keys of a design that name files, and the way to their readers.

The readers live in `formats`, which builds on this package and so cannot be imported here. As with
plots (base/display.py), they are looked up by name when they are needed. That also keeps their
libraries unloaded for a design that names no file.
"""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from ..layout.layout import Layout

# Keys that reading replaces by the file's content.
_FILE_KEYS = (
    ("process", "file"),
    ("process", "core", "file"),
    ("lattice", "sites_file"),
    ("lattice", "bonds_file"),
    ("writer", "surface_file"),
)


def with_files_read(tables: dict[str, Any]) -> dict[str, Any]:
    """A design's tables with the files that they name read, relative to the working folder."""
    if not any(_has(tables, keys) for keys in _FILE_KEYS):
        return tables
    reader = import_module("..formats.designs.design_file", __package__)
    return dict(reader.read_named_files(tables, Path()))


def layout_in(file: Path) -> Layout:
    """The paths in a layout file."""
    layout: Layout = import_module("..formats.layouts.layout_files", __package__).read_layout(file)
    return layout


def _has(table: object, keys: tuple[str, ...]) -> bool:
    for key in keys:
        if not isinstance(table, Mapping) or key not in table:
            return False
        table = table[key]
    return True
