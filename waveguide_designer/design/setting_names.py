"""Settings by dotted name, as sweeps and series give them."""

from typing import Any

from ..base.settings import Settings
from ..errors import InputError, shown, suggestion
from ..glass.process import Process
from .array_table import ArrayTable
from .lattice_table import LatticeTable
from .tables import ChipTable, ProtocolTable

_TABLES_WITH_SETTINGS: dict[str, type[Settings]] = {
    "protocol": ProtocolTable,
    "lattice": LatticeTable,
    "process": Process,
    "chip": ChipTable,
    "array": ArrayTable,
}


def setting_path(name: str) -> str:
    """The full name of a setting: "delta" is "protocol.delta"."""
    known = [
        f"{t}.{key}" for t, model in _TABLES_WITH_SETTINGS.items() for key in model.model_fields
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
        assign(container[key], keys[1:], value, name)
    else:
        container[key] = value
