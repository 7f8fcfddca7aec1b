"""Tables of measured powers by site, such as `measured.csv`, and saved registrations.

Each set of powers has an origin: the array and the light that it was measured with. A registration
says where the lattice lies in a camera frame.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints
from ...design.design import FORMAT, Design, refuse_other_format
from ...design.launches import launch_name, launch_named
from ...errors import InputError, located, one_of, warn
from ...lab.camera.comparison import Comparison
from ...lab.camera.photometry import Measurement
from ...lab.camera.registration import Registration
from ...layout.layout import Layout
from ...model.lattice import Lattice
from ...model.launch import DIRECTIONS, Launch, name_in_direction
from ..atomic import FilePath
from ..text import read_text
from .results import write_csv, write_json
from .table_rows import Column
from .tables import Table, read_table

# Noise and background subtraction take a measured value this far out of its range.
SLACK = 0.05
MEASURED_TABLE, MEASURED_CHIP = "measured.csv", "measured-chip.oas"
FORWARD, BACKWARD = DIRECTIONS
_LIMIT_MB = 200
_SITE_COLUMNS = (
    Column("site", text=True),
    Column("intensity"),
    Column("seen", required=False),
    Column("detection_limit", required=False, blank_ok=True),
    Column("noise", required=False, blank_ok=True),
)
# In the order of the fields of `Origin`.
_ORIGIN_COLUMNS = (
    Column("launch", text=True),
    Column("period", required=False),
    Column("array", text=True, required=False, blank_ok=True),
    Column("chip", text=True, required=False, blank_ok=True),
    Column("direction", text=True, required=False, blank_ok=True),
    Column("phase_rad", required=False, blank_ok=True),
    Column("power_w", required=False, blank_ok=True),
    Column("exposure", required=False, blank_ok=True),
)
_UNUSED = ("predicted", "model", "z_mm", "file")


class Origin(NamedTuple):
    """What was measured: the `array` of a sample, cut after `period` (None at its output).

    `chip` is the fingerprint of that array's layout, or empty where it is not known. `phase_rad`
    is that of a phase scan, and a `power_w` of None is the design's. `exposure` numbers the frames
    of a series, so that two of the same launch stay apart.
    """

    launch: str
    period: int | None
    array: str
    chip: str
    direction: str = FORWARD
    phase_rad: float | None = None
    power_w: float | None = None
    exposure: int | None = None


def launch_of(design: Design, origin: Origin, paths: Layout | None = None) -> Launch:
    """The light that was sent into the array of this `design`."""
    return launch_named(
        design,
        origin.launch,
        paths,
        direction=origin.direction,
        phase_rad=origin.phase_rad,
        power_w=origin.power_w,
    )


def launch_and_direction(design: Design, name: str, direction: str | None) -> tuple[str, str]:
    """A launch as the design spells it, and its direction: as given, by name, or by [launch]."""
    spelt, direction = (
        launch_name(design, name),
        direction and one_of("direction", direction, DIRECTIONS),
    )
    plain = spelt.removesuffix(name_in_direction("", BACKWARD))
    if plain == spelt or spelt in (design.launch.states or ()):
        return spelt, direction or design.launch.directions[0]
    if direction == FORWARD:
        raise InputError(f"the launch is named {spelt!r}, but its direction is forward.")
    return plain, BACKWARD


def exit_ports(design: Design, direction: str) -> Sequence[str]:
    """The sites whose light reaches the camera, or none if all do."""
    if design.ports is None:
        return ()
    ports = design.ports.spelt_for(design.make_lattice())
    return ports.inputs if direction == BACKWARD else ports.outputs


def series_chip_name(fingerprint: str) -> str:
    """The name under which a series of frames keeps the paths of one array."""
    return f"measured-chips/{fingerprint}.oas"


def measured_chip_file(table: FilePath, fingerprint: str) -> Path:
    """Where `compare` has put the paths that a table was measured on. The file may be gone."""
    if (
        fingerprint.isalnum()
        and (own := Path(table).parent / series_chip_name(fingerprint)).is_file()
    ):
        return own
    return Path(table).with_name(MEASURED_CHIP)


def write_measured(compared: Sequence[tuple[Comparison, Origin, str]], path: FilePath) -> None:
    """Write `measured.csv` for comparisons, each with its origin and the name of its file.

    A site that was out of view has `seen` = 0. Further columns that would say nothing are left out.
    """
    by_frame = [
        {
            "detection_limit": comparison.measurement.detection_limit or None,
            "noise": comparison.measurement.noise if origin.exposure else None,
            "direction": origin.direction
            if origin.exposure or origin.direction != FORWARD
            else None,
            "phase_rad": origin.phase_rad,
            "power_w": origin.power_w,
            "exposure": origin.exposure,
            "file": file if origin.exposure else None,
        }
        for comparison, origin, file in compared
    ]
    further = [key for key in by_frame[0] if any(v[key] is not None for v in by_frame)]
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
            *(values[key] for key in further),
        )
        for (comparison, origin, _), values in zip(compared, by_frame, strict=True)
        for site, measured, predicted in zip(
            comparison.measurement.lattice.sites,
            comparison.measurement.intensity,
            comparison.predicted,
            strict=True,
        )
    )
    header = ("site", "intensity", "predicted", "launch", "period", "array", "seen", "chip")
    write_csv(path, [*header, *further], rows)


def read_site_powers(path: FilePath, lattice: Lattice) -> Measurement:
    """Read a table of `site, intensity`, in any unit of power."""
    table = read_table(path, _SITE_COLUMNS, unused=[*_UNUSED, *(c.name for c in _ORIGIN_COLUMNS)])
    with located(path):
        return _measurement(path, table, np.arange(len(table.rows)), lattice)


def read_measurements(path: FilePath, design: Design) -> dict[Origin, Measurement]:
    """Read `launch, site, intensity`. The other fields of `Origin` are optional columns."""
    table = read_table(path, [*_SITE_COLUMNS, *_ORIGIN_COLUMNS], unused=_UNUSED, limit_mb=_LIMIT_MB)
    keys = zip(*(table.cells(column.name) for column in _ORIGIN_COLUMNS), strict=True)
    origins: dict[tuple[Any, ...], Origin] = {}
    groups: dict[Origin, list[int]] = {}
    with located(path):
        for entry, key in enumerate(keys):
            if key not in origins:
                with located(f"row {table.rows[entry]}"):
                    origins[key] = _checked(Origin(*key), design)
            groups.setdefault(origins[key], []).append(entry)
        designs = design.arrays()
        # Period 0 is the input, which says nothing about the process.
        return {
            origin: _measurement(path, table, np.array(entries), own.make_lattice(), ports)
            for origin, entries in groups.items()
            if origin.period != 0
            for own in [designs[origin.array]]
            for ports in [() if origin.period else exit_ports(own, origin.direction)]
        }


def _checked(cells: Origin, design: Design) -> Origin:
    """The origin that the cells of one row describe, spelt as the design spells it."""
    name = design.array_name(cells.array)
    own = design.arrays()[name]
    if cells.period not in (None, *range(own.periods + 1)):
        raise InputError(f"period is {cells.period:g}. Use 1 to {own.periods}.")
    launch, direction = launch_and_direction(own, cells.launch, cells.direction)
    return cells._replace(
        launch=launch,
        period=None if cells.period is None or cells.period == own.periods else int(cells.period),
        array=name,
        chip=(cells.chip or "").lower(),
        direction=direction,
        exposure=None if cells.exposure is None else int(cells.exposure),
    )


def _measurement(
    path: FilePath, table: Table, entries: Ints, lattice: Lattice, ports: Sequence[str] = ()
) -> Measurement:
    """`noise` and `detection_limit` are in the unit of the intensities, and scale with them."""
    pattern = _pattern(path, table, entries, lattice, ports)
    total, scaled = float(np.nansum(pattern)), {"noise": 0.0, "detection_limit": 0.0}
    for name in scaled.keys() & table.numbers.keys():
        table.refuse_where(table.numbers[name] < 0, name, "Give 0 or more.")
        scaled[name] = float(np.nan_to_num(table.numbers[name][entries]).max()) / total
    return Measurement(
        lattice, pattern / total, noise=scaled["noise"], detection_limit=scaled["detection_limit"]
    )


def _pattern(
    path: FilePath, table: Table, entries: Ints, lattice: Lattice, ports: Sequence[str]
) -> Floats:
    """The powers by site. Beside `ports`, a site that is not listed is out of view."""
    values = table.numbers["intensity"]
    too_low = np.zeros(len(values), dtype=bool)
    too_low[entries] = values[entries] < -SLACK * values[entries].max()
    table.refuse_where(too_low, "intensity", "Give linear powers, or state dB in the header.")
    pattern = np.full(len(lattice), np.nan if ports else 0.0)
    pattern[[*map(lattice.index, ports)]] = 0
    expected = set(np.flatnonzero(pattern == 0).tolist())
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
        (len(expected - first_rows.keys()), "are not listed"),
        ((pattern < 0).sum(), "are negative"),
    ):
        if count:
            warn(f"{path}: {count} sites {kind}, and count as dark.")
    return pattern.clip(min=0)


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
