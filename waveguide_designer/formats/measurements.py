"""Tables of measurements, and saved registrations."""

import json

import numpy as np

from ..arrays import Floats, Ints
from ..design.assembly import Chip
from ..design.design import FORMAT, refuse_other_format
from ..errors import InputError, located, warn
from ..experiment.camera.comparison import Comparison
from ..experiment.camera.photometry import Measurement
from ..experiment.camera.registration import Registration
from ..experiment.process_fit import Observation
from ..model.lattice import Lattice
from .atomic import FilePath
from .results import write_csv, write_json
from .table_rows import Column
from .tables import Table, read_table
from .text import read_text

# Noise and background subtraction take a measured value this far out of its range.
SLACK = 0.05
_SITE_COLUMNS = (Column("site", text=True), Column("intensity"), Column("seen", required=False))
_ORIGIN_COLUMNS = (
    Column("launch", text=True),
    Column("period", required=False),
    Column("array", text=True, required=False, blank_ok=True),
)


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
    too_low = np.isin(np.arange(len(values)), entries) & (values < -SLACK * values[entries].max())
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
