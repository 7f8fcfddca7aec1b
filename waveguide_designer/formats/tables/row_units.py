"""Units that stand in a column of their own, as an auto-ranging meter writes them."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ...base.arrays import Floats, Ints
from ...errors import InputError, shown
from .table_rows import Column
from .units import header_key, quantity_of

_UNIT_HEADER = re.compile(r"(?:(.+)_)?(?:units?|einheit|unité)(?:_(.+))?")


def unit_places(
    header: list[str], first: list[str], places: Mapping[Column, int]
) -> dict[str, int]:
    """For each column of numbers that has a column of units, the place of the latter.

    A column holds units if its header says so, as "unit" or "bar unit" do. So does one that follows
    a number and starts with a unit that fits it, in the `first` row of data.
    """
    numbers = {p: c.name for c, p in places.items() if not c.text and quantity_of(c.name).units}
    found: dict[str, int] = {}
    for place, (title, cell) in enumerate(zip(header, first, strict=False)):
        if place in places.values():
            continue
        heading, word = _UNIT_HEADER.fullmatch(header_key(title)), header_key(cell)
        fitting = [p for p, name in numbers.items() if word in quantity_of(name).units]
        if heading and (named := heading[1] or heading[2]) and not named.isdecimal():
            owners = [p for p, name in numbers.items() if f"_{named}_" in f"_{name}_"]
        elif heading or (place - 1 in fitting and (len(word) > 1 or word == "w")):
            free = [p for p in fitting or numbers if numbers[p] not in found]
            owners = [p for p in free if p < place] or free
            # One unit can serve all the powers of a row, but not its gap and its length.
            powers = [p for p in owners if quantity_of(numbers[p]).is_power]
            owners = powers or owners[-1:]
        else:
            continue
        found |= {numbers[owner]: place for owner in owners}
    return found


def in_one_unit(
    name: str, values: Floats, cells: Sequence[str], rows: Ints, stated: str | None
) -> tuple[Floats, str | None]:
    """The values of a column with a unit in each row, all in one of those units."""
    units, words = quantity_of(name).units, np.array([header_key(cell) for cell in cells])
    converted, common = values.copy(), None
    for word in dict.fromkeys(words[~np.isnan(values)].tolist()):
        own = (words == word) & ~np.isnan(values)
        place = f"row {rows[own][0]}, column {name}: the unit {shown(cells[own.argmax()].strip())}"
        word = word or stated or ""
        if word not in units:
            raise InputError(f"{place} beside it does not fit. Give each value its unit.")
        if stated and units[word] != units[stated]:
            raise InputError(f"{place} contradicts {shown(stated)} in the header. State one unit.")
        kind = units[word].kind
        common = common or next(w for w, u in units.items() if u.kind == kind and not u.decibels)
        if kind != units[common].kind:
            raise InputError(f"{place} cannot be compared with those above. Use one kind of unit.")
        converted[own] = units[word].convert(values[own], units[common])
    return converted, common or stated or quantity_of(name).unit
