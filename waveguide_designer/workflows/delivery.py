"""Steps that all folders of fabrication files share.

A chip that breaks a design rule is refused. Any other gets a summary, and the empty tables that the
lab fills in once it has measured the chip. `staging` is always the temporary folder in which the
results are collected.
"""

from collections.abc import Mapping
from pathlib import Path

from ..design.assembly import Array
from ..design.design import FORMAT
from ..design.launches import listed_launches
from ..errors import FabricationError, warn
from ..formats.atomic import files_in
from ..formats.ledger import LEDGER
from ..formats.tables.results import write_csv, write_json
from ..glass.process import Process
from ..layout.rules import RuleCheck, refuse_violations
from ..routing.patterns.calibration_chip import CalibrationChip
from ..version import __version__

_SUMMARY = "summary.json"


def enforce(check: RuleCheck, *, force: bool, routed: bool = False) -> None:
    """Refuse a chip that breaks a rule, or only warn if the user insists with `force`.

    `routed` says that we drew the paths. Their order of writing then only draws a warning.
    """
    try:
        refuse_violations(check, routed=routed)
    except FabricationError as refusal:
        if not force:
            hint = "Nothing was written. `check` marks the places, and `force=True` overrides."
            raise FabricationError(f"{refusal}\n{hint}") from None
        warn(f"{refusal}\nIts files are written all the same.")


def warn_if_illustrative(process: Process) -> None:
    """Warn of a built-in process, which was computed from a model and describes no lab's glass."""
    if process.illustrative:
        message = f"the process {process.name} is illustrative. Calibrate your own before writing."
        warn(message)


def write_summary(
    staging: Path, check: RuleCheck, seconds: float, more: Mapping[str, object]
) -> tuple[str, ...]:
    """Write `summary.json`, after all other files, and return the names of them all.

    `seconds` is the writing time, and `more` has further entries for the summary.
    """
    files = sorted([*files_in(staging), _SUMMARY, LEDGER])
    summary = {
        "format": FORMAT,
        "version": __version__,
        "length_mm": check.length_mm,
        "min_gap_um": round(check.min_gap_um, 6),
        "min_bend_radius_mm": round(check.min_bend_radius_mm, 6),
        "writing_time_s": round(seconds),
        "violations": [str(violation) for violation in check.violations],
        **more,
        "files": files,
    }
    write_json(staging / _SUMMARY, summary)
    return tuple(files)


def add_frame_table(arrays: Mapping[str, Array], staging: Path) -> None:
    """Write `frames.csv`, with a row for each array and launch, for the lab to fill in."""
    rows = [
        {"file": None, "array": name, **launch._asdict(), "anchors": None}
        for name, array in arrays.items()
        for launch in listed_launches(array.design, array.layout)
    ]
    # A column is left out if all its rows have this value.
    usual = {"direction": "forward", "phase_rad": None}
    header = [
        key for key in rows[0] if key not in usual or any(row[key] != usual[key] for row in rows)
    ]
    write_csv(staging / "frames.csv", header, ([row[key] for key in header] for row in rows))


def add_calibration_table(chip: CalibrationChip, staging: Path) -> None:
    """Write the tables in which the lab enters the powers of the test couplers."""
    # Loaded late, since it brings the readers of measurements along, which a build does not need.
    from ..formats.tables.calibration_table import write_calibration_tables

    write_calibration_tables(chip, staging)
