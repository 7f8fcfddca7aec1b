"""Changes to a design: settings by dotted name, as sweeps and series give them, and new steps."""

from collections.abc import Mapping
from typing import Any

from ..base.settings import Settings
from ..errors import InputError, shown, suggestion
from ..glass.process import Process
from ..model.cells import CELL_TYPES, unit_cell
from ..model.disorder import DesignedDisorder
from ..model.paper.cell import FOUR_SITE
from ..model.protocol import Protocol
from .array_table import ArrayTable
from .lattice_table import LatticeTable
from .tables import ChipTable, LaunchTable, PortsTable, ProtocolTable, ReadoutTable, storable

TABLES_WITH_SETTINGS: dict[str, type[Settings]] = {
    "protocol": ProtocolTable,
    "lattice": LatticeTable,
    "process": Process,
    "chip": ChipTable,
    "array": ArrayTable,
    "launch": LaunchTable,
    "disorder": DesignedDisorder,
    "ports": PortsTable,
    "readout": ReadoutTable,
}
# Tables of values by name that are absent until one is set.
_OPTIONAL_TABLES = ("potentials", "losses", "losses_per_mm", "offsets_um", "states", "phase_scan")


def setting_path(name: str) -> str:
    """The full name of a setting: "delta" is "protocol.delta"."""
    known = [
        f"{t}.{key}" for t, model in TABLES_WITH_SETTINGS.items() for key in model.model_fields
    ]
    for path in known:
        if name in (path, path.partition(".")[2]):
            return path
        for start in (path, path.partition(".")[2]):
            if name.startswith(f"{start}."):
                return path + name.removeprefix(start)
    choices = known if "." in name else [path.partition(".")[2] for path in known]
    hint = suggestion(name, choices) or "Name a key of the design file, such as protocol.delta."
    raise InputError(f"unknown setting {shown(name)}. {hint}")


def assign(container: Any, keys: list[str], value: object, name: str) -> None:
    """Set a nested entry. Entries of a list count from 1."""
    key: str | int = keys[0]
    if isinstance(container, list) and keys[0].isdecimal() and 0 < int(key) <= len(container):
        key = int(key) - 1
    elif not isinstance(container, dict) or (keys[1:] and key not in container):
        raise InputError(f"the design has no {shown(name)}. Check the part {shown(key)}.")
    if keys[1:]:
        if container[key] is None and key in _OPTIONAL_TABLES:
            container[key] = {}
        assign(container[key], keys[1:], value, name)
    else:
        container[key] = value


def merged_settings(design: object, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Settings by full name from nested tables. A table's other entries stay as in `design`."""
    settings: dict[str, Any] = {}
    for name, value in changes.items():
        if name in TABLES_WITH_SETTINGS and isinstance(value, dict):
            settings |= merged_settings(design, {f"{name}.{k}": v for k, v in value.items()})
            continue
        table, *keys = (path := setting_path(name)).split(".")
        present: Any = getattr(design, table).as_table() if getattr(design, table) else None
        for key in keys:
            present = _entry(present, key)
        settings[path] = _merged(present, value, path)
    return settings


def _entry(container: Any, key: str) -> Any:
    """The entry of a table, or of a list counted from 1. None if there is none."""
    if isinstance(container, list):
        container = {str(number): entry for number, entry in enumerate(container, start=1)}
    return container.get(key) if isinstance(container, dict) else None


def _merged(present: Any, new: Any, name: str) -> Any:
    """`new` merged into `present` if both are nested values, and else `new` alone."""
    if not (isinstance(new, dict) and isinstance(present, dict | list)):
        return new
    merged = present.copy()
    for key, value in new.items():
        assign(merged, [key], _merged(_entry(present, key), value, name), f"{name}.{key}")
    return merged


def tables_with(design: Settings, settings: Mapping[str, object]) -> dict[str, Any]:
    """The tables of a design with some settings changed."""
    tables: dict[str, Any] = dict(design)
    changed: dict[str, Any] = {}
    for name, value in settings.items():
        table, *keys = setting_path(name).split(".")
        if tables[table] is None and table in ("protocol", "array"):
            raise InputError(f"the design has no [{table}], so {shown(name)} cannot be set.")
        if table not in changed:
            changed[table] = tables[table].model_dump(mode="json") if tables[table] else {}
            if table == "chip":
                # The dump holds only the name of the user's own paths.
                changed[table]["layout_file"] = tables[table].layout_file
        assign(changed[table], keys, value, name)
        if table == "process":
            tables[table] = tables[table].overridden(**{keys[0]: changed.pop(table)[keys[0]]})
    for table, content in changed.items():
        tables[table] = TABLES_WITH_SETTINGS[table].from_table(content, table)
    return tables


def tables_for(protocol: Protocol, lattice: LatticeTable) -> dict[str, Any]:
    """The [protocol] table with these steps written out, and `lattice` with their cell."""
    steps = [
        {
            "couplings": {bond: storable(J) for bond, J in step.couplings.items()},
            "potentials": step.potentials,
            "duration": None if step.duration == 1 else step.duration,
            "losses": step.losses or None,
            "pair_couplings": [(a, b, storable(J)) for a, b, J in step.pair_couplings] or None,
        }
        for step in protocol.steps
    ]
    cell = protocol.cell
    if cell != (lattice.make_cell() or FOUR_SITE):
        ready = cell.name in CELL_TYPES and cell == unit_cell(cell.name)
        cleared = dict.fromkeys(("type", "vectors", "sites", "bonds", "bond_range_pitches"))
        lattice = lattice.replace(**cleared | ({"type": cell.name} if ready else cell.as_table()))
    kinds = None if len(protocol.kinds) == len(cell.kinds) else protocol.kinds
    return {"protocol": {"steps": steps, "kinds": kinds}, "lattice": lattice}
