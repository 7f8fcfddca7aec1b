"""Tables of measurements, and saved registrations."""

import json
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints
from ...design.design import FORMAT, Design, refuse_other_format
from ...errors import InputError, located, warn
from ...lab.camera.comparison import Comparison
from ...lab.camera.photometry import Measurement
from ...lab.camera.registration import Registration
from ...model.lattice import Lattice
from ..atomic import FilePath
from ..text import read_text
from .results import write_csv, write_json
from .table_rows import Column
from .tables import Table, read_table

# Noise and background subtraction take a measured value this far out of its range.
SLACK = 0.05
_SITE_COLUMNS = (Column("site", text=True), Column("intensity"), Column("seen", required=False))
_ORIGIN_COLUMNS = (
    Column("launch", text=True),
    Column("period", required=False),
    Column("array", text=True, required=False, blank_ok=True),
    Column("chip", text=True, required=False, blank_ok=True),
)
_UNUSED = ("predicted", "model", "z_mm")


class Origin(NamedTuple):
    """What was measured: the `array` of a sample, cut after `period` (None at its output).

    `chip` is the fingerprint of that array's layout, or empty where it is not known.
    """

    launch: str
    period: int | None
    array: str
    chip: str


def launch_name(design: Design, name: str) -> str:
    """A state of the design's [launch] or a site, as the design spells it."""
    states = {state.casefold(): state for state in design.launch.states or ()}
    try:
        return states.get(name.strip().casefold()) or design.make_lattice().name_of(name)
    except InputError as error:
        also = f" The states of [launch] are {', '.join(states.values())}." * bool(states)
        raise InputError(f"{error}{also}") from None


def write_measured(comparison: Comparison, origin: Origin, path: FilePath) -> None:
    """Write `measured.csv`. A site that was out of view has `seen` = 0."""
    measurement = comparison.measurement
    shares = zip(
        measurement.lattice.sites, measurement.intensity, comparison.predicted, strict=True
    )
    rows = (
        (
            site,
            float(np.nan_to_num(measured)),
            float(predicted),
            origin.launch,
            origin.period,
            origin.array,
            int(np.isfinite(measured)),
            origin.chip,
        )
        for site, measured, predicted in shares
    )
    header = ("site", "intensity", "predicted", "launch", "period", "array", "seen", "chip")
    write_csv(path, header, rows)


def read_site_powers(path: FilePath, lattice: Lattice) -> Measurement:
    """Read a table of `site, intensity`, in any unit of power."""
    table = read_table(path, _SITE_COLUMNS, unused=[*_UNUSED, *(c.name for c in _ORIGIN_COLUMNS)])
    with located(path):
        return Measurement(lattice, _pattern(path, table, np.arange(len(table.rows)), lattice))


def read_measurements(path: FilePath, design: Design) -> dict[Origin, Measurement]:
    """Read `launch, site, intensity`, with optional `period`, `array` and `chip`."""
    table = read_table(path, [*_SITE_COLUMNS, *_ORIGIN_COLUMNS], unused=_UNUSED)
    blank = [""] * len(table.rows)
    periods = table.numbers["period"].tolist() if "period" in table.numbers else [None] * len(blank)
    names, chips = (table.texts.get(column, blank) for column in ("array", "chip"))
    designs, origins = design.arrays(), {}
    lattices = {name: own.make_lattice() for name, own in designs.items()}
    groups: dict[Origin, list[int]] = {}
    with located(path):
        for entry, key in enumerate(zip(table.texts["launch"], periods, names, chips, strict=True)):
            if key not in origins:
                launch, period, name, chip = key
                with located(f"row {table.rows[entry]}"):
                    name = design.array_name(name or None)
                    last = designs[name].periods
                    if period not in (None, *range(last + 1)):
                        raise InputError(f"period is {period:g}. Use 1 to {last}.")
                    cut = None if period in (None, last) else int(period)
                    origins[key] = Origin(
                        launch_name(designs[name], launch), cut, name, chip.lower()
                    )
            groups.setdefault(origins[key], []).append(entry)
        # Period 0 is the input, which says nothing about the process.
        return {
            origin: Measurement(lattice, _pattern(path, table, np.array(entries), lattice))
            for origin, entries in groups.items()
            if origin.period != 0
            for lattice in [lattices[origin.array]]
        }


def _pattern(path: FilePath, table: Table, entries: Ints, lattice: Lattice) -> Floats:
    values = table.numbers["intensity"]
    too_low = np.isin(np.arange(len(values)), entries) & (values < -SLACK * values[entries].max())
    table.refuse_where(too_low, "intensity", "Give linear powers, or state dB in the header.")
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
    pattern = pattern.clip(min=0) / np.nanmax(pattern)
    return np.asarray(pattern / np.nansum(pattern))


def write_registration(registration: Registration, path: FilePath) -> None:
    """Save a registration, to use it for a series of frames.

    Parameters
    ----------
    registration : Registration
        From `register`.
    path : str or path
        The JSON file to write.
    """
    write_json(path, {"format": FORMAT, **registration.as_table()})


def read_registration(path: FilePath) -> Registration:
    """Read a saved registration.

    Parameters
    ----------
    path : str or path
        A file from `write_registration`, or the `registration.json` of `compare`.

    Returns
    -------
    Registration
    """
    with located(path):
        try:
            table = dict(json.loads(read_text(path, limit_mb=1, wanted="a registration.json")))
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
