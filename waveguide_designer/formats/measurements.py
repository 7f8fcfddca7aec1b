"""Tables of measurements, and saved registrations."""

import json
from dataclasses import astuple, fields

import numpy as np

from ..arrays import Floats, Ints
from ..chip.calibration_chip import CalibrationChip, Structure
from ..design.assembly import Chip
from ..design.design import FORMAT, refuse_other_format
from ..errors import InputError, located, warn
from ..experiment.calibration import CalibrationData
from ..experiment.comparison import Comparison
from ..experiment.photometry import Measurement
from ..experiment.process_fit import Observation
from ..experiment.registration import Registration
from ..model.lattice import Lattice
from .atomic import FilePath
from .results import write_csv, write_json
from .table_rows import Column
from .tables import Table, read_table
from .text import read_text

MAX_CALIBRATION_ROWS = 5000
# Noise and background subtraction take a measured value this far out of its range.
_SLACK = 0.05
_POWERS = ("bar_power", "cross_power")
_SPEEDS = ("speed_a_mm_per_s", "speed_b_mm_per_s")
_BENDS = ("rest_gap_um", "bend_length_mm")
_SITE_COLUMNS = (Column("site", text=True), Column("intensity"), Column("seen", required=False))
_ORIGIN_COLUMNS = (
    Column("launch", text=True),
    Column("period", required=False),
    Column("array", text=True, required=False, blank_ok=True),
)


def write_calibration_table(chip: CalibrationChip, path: FilePath) -> None:
    """Write the table to fill in: one row for each test coupler, with its two powers empty."""
    header = [*(field.name for field in fields(Structure)), *_POWERS]
    write_csv(path, header, ((*astuple(structure), None, None) for structure in chip.structures))


def read_calibration_table(path: FilePath) -> CalibrationData:
    """Read test couplers with their cross fraction, or their bar and cross powers."""
    optional = [Column(name, required=False) for name in ("angle_deg", *_BENDS)]
    optional += [
        Column(name, required=False, blank_ok=True)
        for name in ("cross_fraction", *_POWERS, *_SPEEDS)
    ]
    table = read_table(path, [Column("gap_um"), Column("length_mm"), *optional], unused=["name"])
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
        return CalibrationData(
            gap, length, _cross_fraction(table), angle, difference, *map(numbers.get, _BENDS)
        )


def _cross_fraction(table: Table) -> Floats:
    numbers = table.numbers
    has_powers = all(name in numbers for name in _POWERS)
    if not has_powers and "cross_fraction" not in numbers:
        raise InputError(
            "no column holds the result. Add cross_fraction, or bar_power and cross_power."
        )
    fraction = numbers.get("cross_fraction", np.full(len(table.rows), np.nan))
    table.refuse_where(
        abs(fraction - 0.5) > 0.5 + _SLACK, "cross_fraction", "Give a fraction from 0 to 1."
    )
    if not has_powers:
        table.refuse_where(np.isnan(fraction), "cross_fraction", "Fill it in or delete the row.")
        return fraction
    needed, total = np.isnan(fraction), numbers[_POWERS[0]] + numbers[_POWERS[1]]
    for name in _POWERS:
        table.refuse_where(needed & np.isnan(numbers[name]), name, "Fill it in or delete the row.")
    for name in _POWERS:
        wrong = needed & ((total <= 0) | (numbers[name] < -_SLACK * total))
        table.refuse_where(wrong, name, "Give linear powers, not dB, with some light.")
    return np.where(needed, numbers[_POWERS[1]] / np.where(needed, total, 1), fraction)


def write_measured(comparison: Comparison, period: int, array: str, path: FilePath) -> None:
    """Write `measured.csv`. A site that was out of view has `seen` = 0."""
    measurement, origin = comparison.measurement, (comparison.launch, period, array)
    shares = zip(
        measurement.lattice.sites, measurement.intensity, comparison.predicted, strict=True
    )
    rows = (
        (
            site,
            float(np.nan_to_num(measured)),
            float(predicted),
            *origin,
            int(np.isfinite(measured)),
        )
        for site, measured, predicted in shares
    )
    write_csv(path, ("site", "intensity", "predicted", "launch", "period", "array", "seen"), rows)


def read_site_powers(path: FilePath, lattice: Lattice) -> Measurement:
    """Read a table of `site, intensity`, in any unit of power."""
    unused = [*(column.name for column in _ORIGIN_COLUMNS), "predicted", "model", "z_mm"]
    table = read_table(path, _SITE_COLUMNS, unused=unused)
    with located(path):
        return Measurement(lattice, _pattern(path, table, np.arange(len(table.rows)), lattice))


def read_observations(path: FilePath, chip: Chip) -> list[Observation]:
    """Read `launch, site, intensity`, with optional `period` and `array`."""
    table = read_table(
        path, [*_SITE_COLUMNS, *_ORIGIN_COLUMNS], unused=["predicted", "model", "z_mm"]
    )
    groups: dict[tuple[str, str, float | None], list[int]] = {}
    for entry, launch in enumerate(table.texts["launch"]):
        name = table.texts["array"][entry].casefold() if "array" in table.texts else ""
        period = table.numbers["period"][entry] if "period" in table.numbers else None
        groups.setdefault((name, launch.upper(), period), []).append(entry)
    observations = []
    with located(path):
        for (name, launch, period), entries in groups.items():
            with located(f"row {table.rows[entries[0]]}"):
                array = chip.array(name or None)
                lattice = array.route.schedule.lattice
                site = lattice.name_of(launch)
                if period not in (None, *range(array.layout.periods + 1)):
                    raise InputError(f"period is {period:g}. Use 1 to {array.layout.periods}.")
            # Period 0 is the input, which says nothing about the process.
            if period != 0:
                pattern = _pattern(path, table, np.array(entries), lattice)
                observations.append(
                    Observation(array.layout, site, pattern, int(period) if period else None)
                )
    return observations


def _pattern(path: FilePath, table: Table, entries: Ints, lattice: Lattice) -> Floats:
    values = table.numbers["intensity"]
    too_low = np.isin(np.arange(len(values)), entries) & (values < -_SLACK * values[entries].max())
    table.refuse_where(too_low, "intensity", "Give linear powers, not dB.")
    pattern = np.zeros(len(lattice))
    first_rows: dict[int, int] = {}
    for entry in entries.tolist():
        row, site = table.rows[entry], table.texts["site"][entry]
        with located(f"row {row}, column site"):
            number = lattice.index(site)
            if first_rows.setdefault(number, row) != row:
                raise InputError(
                    f"site {site} is repeated from row {first_rows[number]}. Keep one."
                )
        seen = table.numbers["seen"][entry] if "seen" in table.numbers else True
        pattern[number] = values[entry] if seen else np.nan
    if not (pattern > 0).any():
        raise InputError("every intensity is zero. Give the measured powers.")
    for count, kind in (
        (len(lattice) - len(entries), "are not listed"),
        ((pattern < 0).sum(), "are negative"),
    ):
        if count:
            warn(f"{path}: {count} sites {kind}, and count as dark.")
    return np.asarray(pattern.clip(min=0) / np.nansum(pattern.clip(min=0)))


def write_registration(registration: Registration, path: FilePath) -> None:
    """Save a registration, to use it for a series of frames."""
    write_json(path, {"format": FORMAT, **registration.as_table()})


def read_registration(path: FilePath) -> Registration:
    """Read what `write_registration` wrote."""
    with located(path):
        try:
            table = dict(json.loads(read_text(path, limit_mb=1)))
        except InputError:
            raise
        except (ValueError, TypeError, RecursionError):
            raise InputError(
                "this is no registration. Give a registration.json from compare."
            ) from None
        refuse_other_format(table)
        return Registration.from_table(
            {key: value for key, value in table.items() if key != "format"}
        )
