"""The tables of a test chip: written empty, and read once the lab has filled them in.

`calibration.csv` has a row for each pair of waveguides, a and b. Light is sent into a. The bar
power leaves by a, and the cross power by b. `bend_loss.csv` compares bent and straight waveguides.
"""

from dataclasses import astuple, fields
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from ...base.arrays import Floats
from ...errors import InputError, located, one_of
from ...lab.calibration.data import BendLoss, CalibrationData
from ...layout.bend import SHAPES
from ...routing.patterns.calibration_chip import MOST_BENDS, BendTest, CalibrationChip
from ...routing.patterns.calibration_structures import PURPOSES, Structure
from ..atomic import FilePath
from .coupler_frames import CouplerFrame, shares_in_b
from .frame_table import beside
from .measurements import SLACK
from .results import write_csv
from .table_rows import Column
from .tables import Table, read_table

MAX_CALIBRATION_ROWS, _MOST_BEND_ROWS = 5000, 200
_POWERS = ("bar_power", "cross_power")
_RESULTS = ("cross_fraction", *_POWERS)
_TEXTS = ("name", "file", "file_b", "dark", "anchors")
_SPEEDS = ("speed_a_mm_per_s", "speed_b_mm_per_s")
_BENDS = ("rest_gap_um", "bend_length_mm")
# The further columns of a chip with interferometers, with the values that they may have.
_WORDS = {"purpose": PURPOSES, "bend_shape": tuple(SHAPES)}
_DRAWN = {
    "bend_radius_mm": (0.1, 1e4),
    "depth_um": (0, 1e5),
    **dict.fromkeys(("lead_mm", "arm_bend_mm", "arm_mm"), (0, 500)),
    **dict.fromkeys(("a_x_um", "a_y_um", "b_x_um", "b_y_um"), (-2e4, 2e4)),
}
_MOST_DRAWN_ROWS = 1200


TABLES = COUPLER_TABLE, BEND_TABLE = ("calibration.csv", "bend_loss.csv")
_BEND_POWERS = ("straight_power", "bent_power")


def write_calibration_table(chip: CalibrationChip, path: FilePath) -> None:
    """Write the table to fill in: one row for each test structure, with its two powers empty."""
    names = [field.name for field in fields(Structure)]
    count = len(names) if chip.structures[0].purpose else names.index("purpose")
    rows = ((*astuple(structure)[:count], None, None) for structure in chip.structures)
    write_csv(path, [*names[:count], *_POWERS], rows)


def write_calibration_tables(chip: CalibrationChip, folder: Path) -> tuple[str, ...]:
    """Write the chip's tables to fill in, and return their names."""
    write_calibration_table(chip, folder / COUPLER_TABLE)
    if not chip.bend_tests:
        return (COUPLER_TABLE,)
    names = [field.name for field in fields(BendTest)]
    count = len(names) - (chip.bend_tests[0].bend_shape is None)
    rows = ((*astuple(test)[:count], None, None) for test in chip.bend_tests)
    write_csv(folder / BEND_TABLE, [*names[:count], *_BEND_POWERS], rows)
    return TABLES


def read_bend_table(path: FilePath) -> tuple[BendLoss, ...]:
    """Read the rows of `bend_loss.csv` that are filled in.

    Parameters
    ----------
    path : path
        The table of `build_calibration_chip`, with `straight_power` and `bent_power`.

    Returns
    -------
    tuple of BendLoss
        Empty if no row has powers.
    """
    limits = {
        "bend_radius_mm": (0.1, 1e4),
        "angle_deg": (-360, 360),
        "reach_um": (0.1, 1e3),
        "bends": (1, MOST_BENDS),
    }
    columns = [*map(Column, limits), *(Column(name, blank_ok=True) for name in _BEND_POWERS)]
    columns.append(Column("bend_shape", text=True, required=False))
    table = read_table(path, columns, unused=["name"])
    straight, bent = (table.numbers[name] for name in _BEND_POWERS)
    filled = ~(np.isnan(straight) & np.isnan(bent))
    with located(path):
        if len(table.rows) > _MOST_BEND_ROWS:
            raise InputError(f"the table has over {_MOST_BEND_ROWS} rows. Average repeated tests.")
        for name, (low, high) in limits.items():
            outside = (table.numbers[name] < low) | (table.numbers[name] > high)
            table.refuse_where(outside, name, f"Leave it as written, from {low:g} to {high:g}.")
        for name in _BEND_POWERS:
            table.refuse_where(
                filled & ~(table.numbers[name] > 0), name, "Give both linear powers, or neither."
            )
        table.refuse_where(
            bent > 1.5 * straight,
            "bent_power",
            "It is far above straight_power. Check the two columns.",
        )
        shapes: list[Any] = [
            one_of(f"bend_shape in row {line}", text, tuple(SHAPES))
            for line, text in zip(table.rows, table.texts.get("bend_shape", ()), strict=False)
        ] or [None] * len(filled)
    rows = np.column_stack([*(table.numbers[name] for name in limits), bent / straight]).tolist()
    return tuple(
        BendLoss(BendTest("", radius, angle, reach, round(bends), shape), transmission)
        for (radius, angle, reach, bends, transmission), shape in compress(
            zip(rows, shapes, strict=True), filled
        )
    )


def read_calibration_table(path: FilePath) -> CalibrationData:
    """Read the measured test couplers.

    Parameters
    ----------
    path : path
        A table with `gap_um`, `length_mm`, and `cross_fraction` or `bar_power` and `cross_power`.
        It may be CSV or a workbook. A column `file` may name a camera frame of the two outputs in
        their place, with optional `dark` and `anchors`. The same columns with `_b` after their
        names hold the result for light sent into waveguide b.

    Returns
    -------
    CalibrationData
    """
    optional = [Column(name, required=False) for name in ("angle_deg", *_BENDS, *_DRAWN)]
    optional += [Column(name, text=True, required=False) for name in _WORDS]
    optional += [Column(name, text=True, required=False, blank_ok=True) for name in _TEXTS]
    optional += [
        Column(name, required=False, blank_ok=True)
        for name in (*_RESULTS, *(f"{name}_b" for name in _RESULTS), *_SPEEDS, "depth_factor")
    ]
    table = read_table(path, [Column("gap_um"), Column("length_mm"), *optional])
    numbers, zeros = table.numbers, np.zeros(len(table.rows))
    with located(path):
        if len(table.rows) > MAX_CALIBRATION_ROWS:
            raise InputError(
                f"the table has over {MAX_CALIBRATION_ROWS} rows. Average repeated couplers."
            )
        gap, length = numbers["gap_um"], numbers["length_mm"]
        table.refuse_where(
            (gap < 0.1) | (gap > 200), "gap_um", "Give the gap in µm, from 0.1 to 200."
        )
        table.refuse_where(
            (length < 0) | (length > 500), "length_mm", "Give the length in mm, from 0 to 500."
        )
        difference = zeros
        if any(name in numbers for name in _SPEEDS):
            if not all(name in numbers for name in _SPEEDS):
                raise InputError(f"one speed column is missing. Give both {' and '.join(_SPEEDS)}.")
            given = ~np.isnan([numbers[name] for name in _SPEEDS]).all(axis=0)
            for name in _SPEEDS:
                table.refuse_where(
                    given & ~(numbers[name] > 0), name, "Give both speeds, or neither."
                )
            difference = np.nan_to_num(numbers[_SPEEDS[1]] - numbers[_SPEEDS[0]])
        if _BENDS[0] in numbers:
            table.refuse_where(
                numbers[_BENDS[0]] <= gap, _BENDS[0], "It must be wider than the gap."
            )
        angle = (90 - abs(90 - numbers.get("angle_deg", zeros) % 180)).round(3)
        rest, bend = map(numbers.get, _BENDS)
        structures, (cross, cross_b) = (
            _structures(table),
            _cross_fractions(table, Path(path).parent),
        )
        return CalibrationData(
            gap, length, cross, angle, difference, rest, bend, structures, cross_b
        )


def _structures(table: Table) -> tuple[Structure, ...]:
    """The geometry of each row, or nothing if the table lacks the columns that give it."""
    numbers, given = table.numbers, {*table.numbers, *table.texts}
    needed = ["gap_um", "length_mm", "angle_deg", *_SPEEDS, *_BENDS]
    if full := bool(given & {*_DRAWN, *_WORDS}):
        needed += [*_DRAWN, *_WORDS]
        if missing := [name for name in needed if name not in given]:
            raise InputError(
                f"the table is that of a chip with interferometers, but lacks {', '.join(missing)}."
                " Keep all columns as `calibration-chip` wrote them."
            )
        if len(table.rows) > _MOST_DRAWN_ROWS:
            raise InputError(f"the table has over {_MOST_DRAWN_ROWS} rows. Fit one chip at a time.")
        limits = {"angle_deg": (0, 90), "rest_gap_um": (0.1, 2e3), "bend_length_mm": (0.01, 100)}
        for name, (low, high) in (limits | dict.fromkeys(_SPEEDS, (1e-4, 1e5)) | _DRAWN).items():
            inside = (numbers[name] >= low) & (numbers[name] <= high)
            table.refuse_where(~inside, name, f"Leave it as written, from {low:g} to {high:g}.")
    elif (
        len(table.rows) > _MOST_DRAWN_ROWS
        or not all(name in given and (numbers[name] >= 0).all() for name in needed)
        or numbers["angle_deg"].max() > 90
    ):
        return ()
    factors = numbers.get("depth_factor", np.full(len(table.rows), np.nan))
    if "depth_factor" in numbers:
        wrong = (factors <= 0) | (abs(factors - np.nan_to_num(factors).max()) > 1e-4)
        table.refuse_where(wrong, "depth_factor", "One chip has one factor. Leave it as written.")
    structures = []
    for n, line in enumerate(table.rows.tolist()):
        values: dict[str, Any] = {
            name: float(numbers[name][n]) for name in needed if name in numbers
        }
        for name, words in _WORDS.items() if full else ():
            values[name] = one_of(f"{name} in row {line}", table.texts[name][n], words)
        name = table.texts["name"][n] if "name" in table.texts else ""
        factor = float(factors[n]) if factors[n] > 0 else None
        structures.append(Structure(name or f"row {line}", **values, depth_factor=factor))
    return tuple(structures)


def _cross_fractions(table: Table, folder: Path) -> tuple[Floats, Floats | None]:
    """With waveguide a lit, and with b lit if any row has that. Numbers come before frames."""
    given = {*table.numbers, *table.texts}
    if not (given & {"cross_fraction", "file"} or given >= {*_POWERS}):
        raise InputError(
            "no column holds the result. Add cross_fraction, or bar_power and cross_power, or "
            "the name of a camera frame as file."
        )
    fractions = np.array([_from_numbers(table, ""), _from_numbers(table, "_b")])
    files, darks, anchors = (
        [table.cells("file"), table.cells("file_b")],
        table.cells("dark"),
        table.cells("anchors"),
    )
    wanted = [(lit, n) for lit, n in np.argwhere(np.isnan(fractions)).tolist() if files[lit][n]]
    unmeasured = np.isnan(fractions[0]) & [file is None for file in files[0]]
    if column := next((name for name in (_POWERS[0], "cross_fraction") if name in given), None):
        table.refuse_where(unmeasured, column, "Fill it in or delete the row.")
    elif unmeasured.any():
        raise InputError(
            f"row {table.rows[unmeasured][0]} names no file. Fill it in or delete the row."
        )
    if wanted:
        angles = table.numbers.get("angle_deg", np.zeros(len(table.rows)))
        frames = [
            CouplerFrame(
                int(table.rows[n]),
                beside(folder, files[lit][n]),
                darks[n] and beside(folder, darks[n]),
                float(angles[n]),
                anchors[n],
            )
            for lit, n in wanted
        ]
        for (lit, n), in_b in zip(wanted, shares_in_b(frames), strict=True):
            fractions[lit, n] = 1 - in_b if lit else in_b
    return fractions[0], None if np.isnan(fractions[1]).all() else fractions[1]


def _from_numbers(table: Table, suffix: str) -> Floats:
    """The cross fraction from the columns that end in `suffix`, or NaN in a row without numbers."""
    blank, names = np.full(len(table.rows), np.nan), [name + suffix for name in _POWERS]
    fraction = table.numbers.get(f"cross_fraction{suffix}", blank)
    table.refuse_where(
        abs(fraction - 0.5) > 0.5 + SLACK, f"cross_fraction{suffix}", "Give a fraction from 0 to 1."
    )
    bar, cross = (table.numbers.get(name, blank) for name in names)
    needed, total = np.isnan(fraction) & ~(np.isnan(bar) & np.isnan(cross)), bar + cross
    for name in names:
        if needed.any() and name not in table.numbers:
            raise InputError(f"the column {name} is missing. Give both {' and '.join(names)}.")
        table.refuse_where(
            needed & np.isnan(table.numbers.get(name, blank)), name, "Fill it in or delete the row."
        )
    for name, powers in zip(names, (bar, cross), strict=True):
        wrong = needed & ((total <= 0) | (powers < -SLACK * total))
        table.refuse_where(wrong, name, "Give linear powers, not dB, with some light.")
    return np.where(needed, cross / np.where(needed, total, 1), fraction)
