"""The design file's JSON schema, with which editors complete and check it.

pydantic derives the schema from the tables' fields. This module adds what only code checks, takes
each key's description from its table's docstring, and removes what TOML cannot express.
"""

import re
from typing import Any

from ...design.design import FORMAT, Design
from ...glass.process import PROCESS_PRESETS
from ...model.cells import CELL_TYPES
from ...model.operators import RELATIONS
from ...model.paper.protocols import VARIANTS
from ...model.preset_values import PRESETS
from ...model.schedule import SIGN_POLICIES

_NUMBER, _TEXT = {"type": "number"}, {"type": "string"}
_PARAMETER = {"type": ["number", "string"]}
_RATE = {"type": ["number", "array", "string"], "items": _NUMBER}
_OFFSET = {"type": "array", "items": _RATE, "minItems": 2, "maxItems": 2}
_SITES = {"type": "array", "items": {"type": ["string", "integer"]}}


def _file(content: str) -> dict[str, str]:
    return _TEXT | {"description": f"{content} Found relative to the design file."}


def _by_name(value: dict[str, Any]) -> dict[str, Any]:
    return {"type": "object", "additionalProperties": value}


def _by_pair(value: dict[str, Any]) -> dict[str, Any]:
    entry = {"prefixItems": [_SITES["items"], _SITES["items"], value], "minItems": 3, "maxItems": 3}
    return {"type": "array", "items": {"type": "array", **entry}}


# What the tables check in code, and the keys that the file's reader resolves before them.
_KEYS: dict[str, dict[str, dict[str, Any]]] = {
    "Design": {"format": {"const": FORMAT}},
    "ProtocolTable": {
        "preset": {"enum": PRESETS},
        "variant": {"enum": VARIANTS},
        "kinds": {"type": ["string", "array"], "items": _TEXT},
        **dict.fromkeys(("J", "J_prime", "delta", "switch", "mix"), _PARAMETER),
        **dict.fromkeys(("potentials", "losses"), _by_name(_PARAMETER)),
    },
    "StepTable": {
        **dict.fromkeys(("couplings", "potentials", "losses"), _by_name(_PARAMETER)),
        "pair_couplings": _by_pair(_PARAMETER),
    },
    "ArrayTable": {
        "couplings_per_mm": {"anyOf": [_RATE, _by_name(_RATE)]},
        **dict.fromkeys(("detunings_per_mm", "losses_per_mm"), _by_name(_RATE)),
        "pair_couplings_per_mm": _by_pair(_RATE),
        "offsets_um": {"anyOf": [_OFFSET, _by_name(_OFFSET)]},
    },
    "LatticeTable": {
        "type": {"enum": CELL_TYPES},
        "cells": {"type": ["array", "integer"], "items": {"type": "integer", "minimum": 1}},
        "missing": _SITES,
        "sites_file": _file("A table with the columns site, x_um and y_um."),
        "bonds_file": _file("A table with the columns source and target."),
    },
    "LaunchTable": {"sites": _SITES, "states": _by_name(_by_name(_PARAMETER))},
    "PortsTable": {"inputs": _SITES, "outputs": _SITES},
    "SymmetryTable": {"relation": {"enum": tuple(RELATIONS)}},
    "ChipTable": {"signs": {"enum": SIGN_POLICIES}, "layout_file": _file("Paths of your own.")},
    "PhaseScanTable": {"sites": _SITES | {"minItems": 2, "maxItems": 2}},
    "ReadoutTable": {"groups": _by_name(_SITES | {"type": ["array", "string"]})},
    # A dotted key in TOML is a table within the table.
    "SampleTable": {"series": _by_name({"type": ["array", "object"]})},
    "Process": {"preset": {"enum": PROCESS_PRESETS}, "file": _file("A process file.")},
    "Writer": {"surface_file": _file("A height map of the glass.")},
}
_BOUNDS = {"ge": "minimum", "le": "maximum", "gt": "exclusiveMinimum", "lt": "exclusiveMaximum"}
_DOCUMENTED = re.compile(r"^(\w+(?:, \w+)*)(?: : .*)?\n((?: {4}.*\n?)+)", re.MULTILINE)


def design_schema() -> dict[str, Any]:
    """The JSON schema of a design file.

    It checks keys, types and ranges, and spells choices in lower case. What depends on several
    keys, such as the name of a bond, is checked when the design is loaded.

    Returns
    -------
    dict
        In the 2020-12 draft, ready for `json.dump`.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> "length_mm" in wd.design_schema()["$defs"]["ArrayTable"]["properties"]
    True
    """
    schema = _for_toml(Design.model_json_schema())
    for name, table in (schema["$defs"] | {"Design": schema}).items():
        keys, text = table.get("properties", {}), table.get("description", "")
        for key, rules in _KEYS.get(name, {}).items():
            default = {k: v for k, v in keys.get(key, {}).items() if k == "default"}
            keys[key] = default | _for_toml(rules)
        for names, meaning in _DOCUMENTED.findall(text):
            for key in keys.keys() & set(names.split(", ")):
                keys[key].setdefault("description", " ".join(meaning.split()))
        table["description"] = " ".join(text.partition("\n\n")[0].split())
    # A preset or a file gives the keys that a process leaves out.
    del schema["$defs"]["Process"]["required"]
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "waveguide_designer design file",
        "not": {"required": ["protocol", "array"]},
        "dependentSchemas": {
            "lattice": {"anyOf": [{"required": ["protocol"]}, {"required": ["array"]}]}
        },
        **schema,
    }


def _for_toml(schema: Any) -> Any:
    """Plain JSON without null, which TOML cannot write, and with bounds by their standard names."""
    if isinstance(schema, list | tuple):
        return [_for_toml(entry) for entry in schema if entry != {"type": "null"}]
    if not isinstance(schema, dict):
        return schema
    kept = {
        _BOUNDS.get(key, key): _for_toml(value)
        for key, value in schema.items()
        if value is not None and not (key == "title" and isinstance(value, str))
    }
    return kept.pop("anyOf")[0] | kept if len(kept.get("anyOf", ())) == 1 else kept
