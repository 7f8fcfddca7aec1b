"""The one reader of every table that users bring: CSV in its many forms, and workbooks."""

import math
import re
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

import numpy as np

from ...base.arrays import Bools, Floats, Ints
from ...errors import InputError, located, shown, warn
from ..atomic import FilePath
from .cells import NO_READING, NumberColumn, cell_text, is_number, refuse_formulas
from .row_units import in_one_unit, unit_places
from .table_rows import Column, open_rows
from .units import KNOWN_UNITS, NO_UNIT, Unit, header_key, quantity_of, units_in_header
from .workbooks import Row

# Cells are converted in batches, so that a table of paths is never held as text.
_ROWS_PER_BATCH = 50_000
# Meters send 9.9e37 for an overload and 9.91e37 for no number, and loggers their largest float.
_LEAST_CODE = 1e30
_SUMMARY = re.compile(
    r"\s*((grand |sub-?)?total|sum|summe|gesamt|mean|average|avg|mittelwert|moyenne)\s*:?\s*", re.I
)
_TOTAL = re.compile(r"total|gesamt|:", re.IGNORECASE)
# A spreadsheet may show a sum with three digits, and nobody sums a longer table by hand.
_SUMMARY_ROUNDING, _MOST_SUMMED_ROWS = 0.005, 10_000


@dataclass(frozen=True, eq=False)
class Table:
    """The columns that were found, and the file's row number for each entry.

    `others` has the cells of the columns that nobody asked for, by their headers as written.
    """

    rows: Ints
    numbers: dict[str, Floats]
    texts: dict[str, list[str]]
    others: dict[str, list[str]] = field(default_factory=dict)

    def cells(self, column: str) -> list[Any]:
        """The numbers or texts of a column, with None for an empty cell or an absent column."""
        if column in self.numbers:
            return [None if math.isnan(value) else value for value in self.numbers[column].tolist()]
        return [text or None for text in self.texts.get(column, [""] * len(self.rows))]

    def refuse_where(self, faulty: Bools, column: str, rule: str) -> None:
        """Raise an error for the first faulty entry, naming its row, column and value."""
        if faulty.any():
            first = int(faulty.argmax())
            value = self.numbers[column][first]
            described = "the value is missing" if np.isnan(value) else f"{value:g} is not possible"
            raise InputError(f"row {self.rows[first]}, column {column}: {described}. {rule}")


def read_table(
    path: FilePath,
    columns: Sequence[Column],
    *,
    unused: Sequence[str] = (),
    limit_mb: float = 20,
    bare_header: Sequence[str] = (),
    keep_others: bool = False,
) -> Table:
    """Read `columns` from a table. Other columns draw a warning, unless named in `unused`.

    Numbers come in the unit that ends their column's name, and all powers in one unit. A file of
    nothing but numbers is read as if it had `bare_header`, where that is given. With
    `keep_others`, further columns are returned as text and draw no warning.
    """
    with located(path):
        delimiter, header, beside, entries = open_rows(path, columns, limit_mb, bare_header)
        places = _places(header, columns, unused)
        first = list(islice(entries, 1))
        by_row = unit_places(header[1], first[0][1] if first else [], places)
        taken = {*places.values(), *by_row.values()}
        kept = _other_places(header, taken) if keep_others else {}
        if not keep_others and (others := _others(header, taken, unused)):
            warn(f"{path}: these columns are not used: {', '.join(others[:20])}.")
        unit_rows = [row for row in beside if _lists_units(row, places, only_known=True)]
        if first and _lists_units(first[0], places, only_known=False):
            unit_rows.append(first.pop())
        entries = chain(first, entries)
        if unit_rows:
            entries = (row for row in entries if row[1] != unit_rows[-1][1])
        entries = _without_summaries(path, entries, places)
        stated = _stated_units(header, unit_rows, places, by_row)
        readers = {
            column.name: NumberColumn(
                column.name,
                blank_ok=column.blank_ok,
                in_percent=stated.get(column.name) in ("percent", "pct"),
            )
            for column in places
            if not column.text
        }
        row_numbers: list[Ints] = []
        texts: dict[str, list[str]] = {column.name: [] for column in places if column.text}
        row_units: dict[str, list[str]] = {name: [] for name in by_row}
        other_cells: dict[str, list[str]] = {name: [] for name in kept}
        while batch := list(islice(entries, _ROWS_PER_BATCH)):
            lines = [line for line, _ in batch]
            row_numbers.append(np.array(lines))
            for name, place in by_row.items():
                row_units[name] += [row[place] for _, row in batch]
            for name, place in kept.items():
                other_cells[name] += [cell_text(row[place]) for _, row in batch]
            for column, place in places.items():
                cells = [row[place] for _, row in batch]
                if not delimiter:
                    refuse_formulas(column.name, cells, lines)
                if column.text:
                    texts[column.name] += _text_column(column, cells, lines)
                else:
                    readers[column.name].add(cells, lines)
        if not row_numbers:
            raise InputError(
                f"there is no data under the header in row {header[0]}. Add some rows."
            )
        numbers = {name: own.values(readers.values(), delimiter) for name, own in readers.items()}
        rows = np.concatenate(row_numbers)
        for name, values in numbers.items():
            Table(rows, numbers, texts).refuse_where(abs(values) > _LEAST_CODE, name, NO_READING)
        for name, cells in row_units.items():
            numbers[name], unit = in_one_unit(name, numbers[name], cells, rows, stated.get(name))
            stated |= {name: unit} if unit else {}
        table = Table(rows, _converted(numbers, stated), texts, other_cells)
        for name, values in table.numbers.items():
            table.refuse_where(abs(values) > _LEAST_CODE, name, "Check the column's unit.")
    return table


def _without_summaries(
    path: FilePath, entries: Iterator[Row], places: Mapping[Column, int]
) -> Iterator[Row]:
    """Leave out rows such as "Total", which would pass as data, or as one more site.

    A waveguide may well be called "sum" or "mean". In a column of names, such a word therefore
    marks a summary only if the row's numbers are missing, or are the sums or means of those above.
    """
    names = [place for column, place in places.items() if column.text]
    numbers = [place for column, place in places.items() if not column.text]
    above: deque[list[str]] = deque(maxlen=_MOST_SUMMED_ROWS)
    labelled = sorted({0, *names[:1]} - {*numbers})
    for line, cells in entries:
        place = next((p for p in labelled if _SUMMARY.fullmatch(cells[p])), None)
        if place is not None and (
            place not in names or _TOTAL.search(cells[place]) or _sums_up(cells, above, numbers)
        ):
            warn(f"{path}: row {line}, {shown(cells[place].strip())}, is not used.")
        else:
            above.append(cells)
            yield line, cells


def _sums_up(cells: list[str], above: Sequence[list[str]], places: list[int]) -> bool:
    """Whether the numbers at `places` are blank, or the sums or the means of those above."""
    try:
        own, *others = np.array(
            [
                [float(row[p].replace(",", ".").strip() or "nan") for p in places]
                for row in (cells, *above)
            ]
        )
    except ValueError:
        return False
    if len(others) < 2:
        return False
    sums = np.nansum(others, axis=0)
    return any(
        (np.isnan(own) | np.isclose(own, summary, rtol=_SUMMARY_ROUNDING)).all()
        for summary in (sums, sums / len(others))
    )


def _other_places(header: Row, taken: set[int]) -> dict[str, int]:
    """The place of each further column by its header. One that is repeated gets its number."""
    places: dict[str, int] = {}
    for place, name in enumerate(map(cell_text, header[1])):
        if name and place not in taken:
            places[f"{name} ({place + 1})" if name in places else name] = place
    return places


def _text_column(column: Column, cells: list[str], lines: list[int]) -> list[str]:
    distinct = {cell: cell_text(cell) for cell in set(cells)}
    texts = [distinct[cell] for cell in cells]
    if "" in distinct.values() and not column.blank_ok:
        raise InputError(
            f"row {lines[texts.index('')]}, column {column.name}: the value is missing. "
            "Fill it in or delete the row."
        )
    return texts


def _others(header: Row, taken: set[int], unused: Sequence[str]) -> list[str]:
    """The headers of the columns that are neither read nor known to be `unused`."""
    keys = enumerate(map(header_key, header[1]))
    return [key for place, key in keys if key and place not in taken and key not in unused]


def _places(header: Row, columns: Sequence[Column], unused: Sequence[str]) -> dict[Column, int]:
    """The place of each wanted column in the header. An exact name comes before one with a unit."""
    number, cells = header
    keys, places = [header_key(cell) for cell in cells], dict[Column, int]()
    names = {column.name for column in columns}
    # Where a table may have `x` or `x_um`, the header "x (mm)" means the latter.
    for column in sorted(columns, key=lambda column: not quantity_of(column.name).unit):
        found = [place for place, key in enumerate(keys) if key == column.name] or [
            place
            for place, cell in enumerate(cells)
            if keys[place] not in names
            and place not in places.values()
            and units_in_header(cell, column.name) is not None
        ]
        if len(found) > 1:
            raise InputError(f"row {number} names column {column.name} twice. Keep one.")
        if found:
            places[column] = found[0]
    others = _others(header, set(places.values()), unused)
    for column in (column for column in columns if column not in places):
        quantity = quantity_of(column.name)
        for key in others if quantity.units else ():
            if key.rpartition("_")[0] == quantity.stem:
                raise InputError(
                    f"row {number} has the column {shown(key)}. Did you mean {column.name!r}? "
                    "Rename it, and check its unit."
                )
    return {column: places[column] for column in columns if column in places}


def _lists_units(row: Row, places: Mapping[Column, int], *, only_known: bool) -> bool:
    """Whether a row has units where numbers belong. A comment counts if it has nothing else."""
    if len(row[1]) <= max(places.values(), default=0):
        return False
    cells = [row[1][place] for column, place in places.items() if not column.text]
    words = {header_key(cell) for cell in cells} - NO_UNIT
    if any(is_number(cell) and cell.strip() != "1" for cell in cells):
        return False
    if only_known:
        return bool(words) and words <= KNOWN_UNITS
    # An unknown unit shows by its brackets, or by a row that has no name either.
    names = [header_key(row[1][place]) for column, place in places.items() if column.text]
    is_set_apart = any(cell.strip().startswith(("[", "(")) for cell in cells) or "" in names
    return bool(words & KNOWN_UNITS or (words and is_set_apart))


def _stated_units(
    header: Row, unit_rows: list[Row], places: Mapping[Column, int], by_row: Mapping[str, int]
) -> dict[str, str]:
    """The unit of each column that states one. All that is said of a column must agree."""
    stated = {}
    for column, place in places.items():
        if column.text:
            continue
        quantity = quantity_of(column.name)
        said = [(header[0], unit) for unit in units_in_header(header[1][place], column.name) or ()]
        said += [(number, header_key(cells[place])) for number, cells in unit_rows]
        said = [(number, unit) for number, unit in said if unit not in NO_UNIT]
        for number, unit in said:
            where = f"row {number}, column {column.name}"
            if unit not in quantity.units:
                usual = quantity.unit or ("mW or counts" if quantity.is_power else "plain numbers")
                raise InputError(f"{where}: the unit {shown(unit)} does not fit. Use {usual}.")
            if quantity.units[unit] != quantity.units[said[0][1]]:
                raise InputError(
                    f"{where}: the unit {shown(unit)} contradicts {shown(said[0][1])} in row "
                    f"{said[0][0]}. State one unit."
                )
        if said:
            stated[column.name] = said[0][1]
        elif quantity.unit and column.name not in by_row:
            raise InputError(
                f"row {header[0]} has the column {shown(quantity.stem)} without a unit. Did you "
                f"mean {column.name!r}? Rename it, and check its unit."
            )
    return stated


def _converted(numbers: dict[str, Floats], stated: Mapping[str, str]) -> dict[str, Floats]:
    """The numbers in the units of their columns' names, and all powers in that of the first."""
    quantities = {name: quantity_of(name) for name in numbers}
    units = {name: quantities[name].units[word] for name, word in stated.items()}
    powers = [n for n in numbers if quantities[n].is_power and not np.isnan(numbers[n]).all()]
    if len({units[name].kind if name in units else None for name in powers}) > 1:
        listed = ", ".join(f"{name} in {stated.get(name, 'no unit')}" for name in powers)
        raise InputError(f"the powers' units cannot be compared: {listed}. Give all in one unit.")
    for name, unit in units.items():
        quantity = quantities[name]
        if name in powers:
            wanted = units[powers[0]]._replace(decibels=False)
        else:
            wanted = quantity.units[quantity.unit] if quantity.unit else Unit(unit.kind, 1)
        numbers[name] = unit.convert(numbers[name], wanted)
    return numbers
