"""A network of waveguides from two tables: its sites with their places, and its bonds.

A network is a lattice that does not repeat. A bond is a pair of sites that couple.
"""

from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, located, number_between, shown, suggestion, warn
from ...model.cell import MAX_NAME_CHARACTERS
from ...routing.pipeline import DEFAULT_PITCH_UM
from .table_rows import Column
from .tables import Table, read_table

_SITE_COLUMNS = [
    Column("site", text=True),
    *(Column(name, required=False) for name in ("x_pitches", "y_pitches", "x_um", "y_um")),
    Column("detuning_per_mm", required=False, blank_ok=True),
]
_BOND_COLUMNS = [
    Column("source", text=True),
    Column("target", text=True),
    Column("name", text=True, required=False, blank_ok=True),
    Column("coupling_per_mm", required=False),
]


def read_network_files(design: dict[str, Any], folder: Path) -> None:
    """Replace `lattice.sites_file` and `lattice.bonds_file` in a design's table by what they hold.

    Couplings and detunings in the files go into [array], whose own entries take precedence.
    """
    lattice = design.get("lattice")
    for key, read in (("sites", _read_sites), ("bonds", _read_bonds)):
        if isinstance(lattice, dict) and f"{key}_file" in lattice:
            name = lattice.pop(f"{key}_file")
            if key in lattice:
                raise InputError(f"lattice has both {key} and {key}_file. Keep one.")
            if not isinstance(name, str) or not name.isprintable():
                raise InputError(
                    f"lattice.{key}_file is {shown(name)}. Give a file name in single quotes."
                )
            with located(path := folder / name.replace("\\", "/")):
                lattice[key] = read(path, design)


def _read_sites(path: Path, design: dict[str, Any]) -> dict[str, list[float]]:
    """(x, y) of each site in pitches, from a table in pitches or in µm."""
    table = read_table(path, _SITE_COLUMNS)
    names, numbers = _names(table, "site"), table.numbers
    _refuse_repeats(table, [name.casefold() for name in names], names, "site")
    if {"x_um", "y_um"} <= numbers.keys():
        chip = design.get("chip")
        given = chip.get("pitch_um") if isinstance(chip, dict) else None
        pitch_um = number_between("chip.pitch_um", given or DEFAULT_PITCH_UM, 0.1, 1000)
        places = np.column_stack([numbers["x_um"], numbers["y_um"]]) / pitch_um
        design["lattice"]["sites_pitch_um"] = pitch_um
    elif {"x_pitches", "y_pitches"} <= numbers.keys():
        places = np.column_stack([numbers["x_pitches"], numbers["y_pitches"]])
    else:
        raise InputError("the sites have no places. Add x_um and y_um, or x_pitches and y_pitches.")
    _add_rates(design, "detunings_per_mm", names, table, "detuning_per_mm")
    return dict(zip(names, places.tolist(), strict=True))


def _read_bonds(path: Path, design: dict[str, Any]) -> dict[str, list[str]]:
    """The two sites of each bond, by the bond's name."""
    table = read_table(path, _BOND_COLUMNS)
    ends = [
        list(pair) for pair in zip(_names(table, "source"), _names(table, "target"), strict=True)
    ]
    spelt = ["-".join(pair) for pair in ends]
    _refuse_repeats(table, [frozenset(map(str.casefold, pair)) for pair in ends], spelt, "bond")
    names = [
        name or (pair if len(pair) <= MAX_NAME_CHARACTERS else f"row {row}")
        for name, pair, row in zip(_names(table, "name"), spelt, table.rows, strict=True)
    ]
    _refuse_repeats(table, [name.casefold() for name in names], names, "the name")
    if isinstance(sites := design["lattice"].get("sites"), dict):
        known = set(map(str.casefold, sites))
        for row, pair in zip(table.rows, ends, strict=True):
            for end in (end for end in pair if end.casefold() not in known):
                hint = suggestion(end, sites) or "Add it to the sites."
                raise InputError(f"row {row}: unknown site {shown(end)}. {hint}")
        bonded = {end.casefold() for pair in ends for end in pair}
        if lone := [site for site in sites if site.casefold() not in bonded]:
            warn(f"{path}: no bond joins {shown(', '.join(lone))}, which will still be written.")
    _add_rates(design, "couplings_per_mm", names, table, "coupling_per_mm")
    return dict(zip(names, ends, strict=True))


def _names(table: Table, column: str) -> list[str]:
    """With any kind of space as one plain space, since they look alike."""
    return [" ".join(text.split()) for text in table.texts.get(column, [""] * len(table.rows))]


def _refuse_repeats(table: Table, keys: list[Any], names: list[str], what: str) -> None:
    first_rows: dict[object, int] = {}
    for row, key, name in zip(table.rows.tolist(), keys, names, strict=True):
        if first_rows.setdefault(key, row) != row:
            raise InputError(
                f"row {row}: {what} {shown(name)} is also in row {first_rows[key]}. Keep one."
            )


def _add_rates(
    design: dict[str, Any], key: str, names: list[str], table: Table, column: str
) -> None:
    """Put a table's column of rates into the design's [array], under those that it has already."""
    if column not in table.numbers:
        return
    if not isinstance(array := design.get("array"), dict):
        raise InputError(f"the column {column} needs an [array]. Add one, or remove the column.")
    if not isinstance(own := array.get(key, {}), dict):
        raise InputError(f"both array.{key} and the column {column} give every rate. Keep one.")
    overridden = set(map(str.casefold, own))
    rates = zip(names, table.numbers[column].tolist(), strict=True)
    array[key] = {
        n: v for n, v in rates if not np.isnan(v) and n.casefold() not in overridden
    } | own
