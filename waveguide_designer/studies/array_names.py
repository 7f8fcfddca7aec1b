"""How the arrays of a sample differ, for grouping them and for naming them to the user."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from ..design.design import Design
from ..design.setting_names import TABLES_WITH_SETTINGS

_BRACKETED = "chip.coupling_factor"
# A longer value, or a longer list of settings, would no longer fit a picture's title.
_LONGEST_VALUE, _MOST_SETTINGS = 24, 4
_WORDS = {
    "chip.periods": "{} periods",
    "chip.cut_mm": "cut at {} mm",
    "array.length_mm": "{} mm",
    "disorder.realisation": "realisation {}",
    _BRACKETED: "coupling × {}",
}
# Windows keeps these names for devices, whatever their letter case.
_DEVICE = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


def _settings(design: Design) -> dict[str, Any]:
    """Every value of one array's design by its dotted name. The arrays share their process."""

    def flattened(name: str, value: Any) -> dict[str, Any]:
        if isinstance(value, list) and value and all(isinstance(v, dict) for v in value):
            value = dict(enumerate(value, start=1))
        if not isinstance(value, dict):
            return {name: value}
        return {n: v for key in value for n, v in flattened(f"{name}.{key}", value[key]).items()}

    tables = {
        name: table.as_table()
        for name in TABLES_WITH_SETTINGS
        if name != "process" and (table := getattr(design, name))
    }
    return {n: v for name, table in tables.items() for n, v in flattened(name, table).items()}


def brackets_of(design: Design) -> list[list[str]]:
    """The names of the arrays, in brackets: copies that are each drawn for another coupling."""
    size = design.sample and design.sample.bracket
    if not size:
        return [[name] for name in design.arrays()]
    alike = defaultdict(list)
    for name, own in design.arrays().items():
        settings = _settings(own)
        del settings[_BRACKETED]
        alike[repr(settings)].append(name)
    # Two listed arrays may be twins, and each has a bracket of its own.
    return [names[n : n + size] for names in alike.values() for n in range(0, len(names), size)]


def differences(design: Design) -> dict[str, str]:
    """By array, what sets it apart from the others, such as "delta = 3, 2 periods"."""
    settings = {name: _settings(own) for name, own in design.arrays().items()}
    words = _differing_words(settings)
    # Arrays that differ in many ways are best told apart by the names that the user gave them.
    # Only the series within one such name is then described.
    if any(own[_MOST_SETTINGS:] for own in words.values()) and design.sample:
        for stem in {entry["name"] for entry in design.sample.arrays or () if entry.get("name")}:
            of_entry = rf"{re.escape(stem)}-\d+" if stem not in settings else re.escape(stem)
            words |= _differing_words(
                {n: settings[n] for n in settings if re.fullmatch(of_entry, n)}
            )
    return {
        name: ", ".join(own[:_MOST_SETTINGS]) + (", …" if own[_MOST_SETTINGS:] else "")
        for name, own in words.items()
    }


def _differing_words(settings: Mapping[str, Mapping[str, Any]]) -> dict[str, list[str]]:
    """By array, each of its settings that is not the same in all of them."""
    keys = dict.fromkeys(key for own in settings.values() for key in own)
    # The sizes that a series steps through read best at the end.
    varied = sorted(
        (key for key in keys if len({repr(own.get(key)) for own in settings.values()}) > 1),
        key=lambda key: key in _WORDS,
    )
    names = _short_names(varied)
    return {
        name: [
            _described(key, names[key], own[key], [each.get(key) for each in settings.values()])
            for key in varied
            if own.get(key) not in (None, []) and _tells_something(key, own, settings.values())
        ]
        for name, own in settings.items()
    }


def _tells_something(key: str, own: Mapping[str, Any], others: Iterable[Mapping[str, Any]]) -> bool:
    """Not so for a default that comes with a table which other arrays lack, such as a seed."""
    table, field, *_ = key.split(".")
    is_default = own[key] == TABLES_WITH_SETTINGS[table].model_fields[field].default
    return not is_default or any(other.get(key, own[key]) != own[key] for other in others)


def _short_names(keys: list[str]) -> dict[str, str]:
    """Each key without its table, unless that is needed to tell two apart."""
    short = {key: key.partition(".")[2] for key in keys}
    return {
        key: key if key.startswith("disorder.") or [*short.values()].count(name) > 1 else name
        for key, name in short.items()
    }


def _described(key: str, name: str, value: Any, all_values: list[Any]) -> str:
    """One setting in words. A long value goes by its number among those of all arrays."""
    if key == "chip.periods" and value == 1:
        return "1 period"
    if key == "protocol.preset":
        return str(value)
    text = f"{value:.6g}" if isinstance(value, float) else str(value).replace("'", "")
    if len(text) > _LONGEST_VALUE:
        distinct = list(dict.fromkeys(map(repr, all_values)))
        return f"{name} no. {distinct.index(repr(value)) + 1}"
    return _WORDS[key].format(text) if key in _WORDS else f"{name} = {text}"


def labels_of(design: Design) -> dict[str, str]:
    """By array, its name with what sets it apart: "array5 (delta = 3, 2 periods)"."""
    return {
        name: f"{name} ({words})" if words else name for name, words in differences(design).items()
    }


def folder_names(wanted: Iterable[str]) -> list[str]:
    """Each name, with _ added while Windows reserves it or an earlier name has taken it."""
    chosen: list[str] = []
    for name in wanted:
        while _DEVICE.fullmatch(name) or name.casefold() in map(str.casefold, chosen):
            name += "_"
        chosen.append(name)
    return chosen
