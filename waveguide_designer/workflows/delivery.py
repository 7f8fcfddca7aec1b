"""What every folder of fabrication files goes through: the rule gate and the summary."""

import json
from collections.abc import Mapping
from pathlib import Path

from ..design.design import FORMAT
from ..errors import FabricationError, InputError, warn
from ..formats.atomic import files_in
from ..formats.ledger import LEDGER
from ..formats.tables.results import write_json
from ..glass.process import Process
from ..layout.rules import RuleCheck, refuse_violations
from ..routing.patterns.calibration_chip import CalibrationChip
from ..version import __version__

_SUMMARY = "summary.json"


def enforce(check: RuleCheck, *, force: bool, routed: bool = False) -> None:
    """Refuse a chip that breaks a rule, or only warn if the user insists."""
    try:
        refuse_violations(check, routed=routed)
    except FabricationError as refusal:
        if not force:
            hint = "Nothing was written. `check` marks the places, and `force=True` overrides."
            raise FabricationError(f"{refusal}\n{hint}") from None
        warn(f"{refusal}\nIts files are written all the same.")


def warn_if_illustrative(process: Process) -> None:
    if process.illustrative:
        message = f"the process {process.name} is illustrative. Calibrate your own before writing."
        warn(message)


def write_summary(
    staging: Path, check: RuleCheck, seconds: float, more: Mapping[str, object]
) -> tuple[str, ...]:
    """Write `summary.json` last, and return the names of all files."""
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


def earlier_files(folder: Path) -> list[str]:
    """What an earlier build wrote here. If it stayed, old machine code could be run by mistake."""
    try:
        names = json.loads((folder / _SUMMARY).read_bytes())["files"]
        inside = [
            name for name in names if (folder / name).resolve().is_relative_to(folder.resolve())
        ]
    except (OSError, ValueError, KeyError, TypeError):
        return []
    from ..formats.tables.calibration_table import TABLES

    return [name for name in inside if name not in TABLES]


def add_calibration_table(chip: CalibrationChip, staging: Path, folder: Path) -> None:
    """Write the tables to fill in, unless that would replace one with measurements in it."""
    # Loaded late, since it brings the readers of measurements along, which a build does not need.
    from ..formats.tables.calibration_table import write_calibration_tables

    for earlier in (folder / name for name in write_calibration_tables(chip, staging)):
        if earlier.is_file() and not all(
            line.endswith(b",,") for line in earlier.read_bytes().splitlines()[1:]
        ):
            raise InputError(
                f"{earlier} has been filled in, and would be lost. Move it, or choose another "
                "folder."
            )
