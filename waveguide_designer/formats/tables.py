"""The one reader of every table that users bring: CSV in its many forms, and .xlsx."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..errors import InputError, located, shown, warn
from .atomic import FilePath
from .cells import NumberReader, cell_text
from .table_rows import Column, Row, header_key, open_rows

_UNITS = ("um", "mm", "deg")
_POWER_UNITS = ("a_u", "counts", "w", "mw", "uw", "nw")
_ROWS_PER_BATCH = 50_000


@dataclass(frozen=True, eq=False)
class Table:
    """The columns that were found, and the file's row number for each entry."""

    rows: Ints
    numbers: dict[str, Floats]
    texts: dict[str, list[str]]

    def refuse_where(self, faulty: Bools, column: str, rule: str) -> None:
        """Raise an error for the first faulty entry, naming its row, column and value."""
        if faulty.any():
            first = int(faulty.argmax())
            value = self.numbers[column][first]
            described = "the value is missing" if np.isnan(value) else f"{value:g} is not possible"
            raise InputError(f"row {self.rows[first]}, column {column}: {described}. {rule}")


def read_table(
    path: FilePath, columns: Sequence[Column], *, unused: Sequence[str] = (), limit_mb: float = 20
) -> Table:
    """Read `columns` from a table. Other columns draw a warning, unless named in `unused`."""
    with located(path):
        delimiter, header, entries = open_rows(path, columns, limit_mb)
        places = _places(path, header, columns, unused)
        reader = NumberReader(comma_is_usual=delimiter == ";")
        row_numbers: list[Ints] = []
        numbers: dict[str, list[Floats]] = {column.name: [] for column in places if not column.text}
        texts: dict[str, list[str]] = {column.name: [] for column in places if column.text}
        entries = chain(
            (row for row in islice(entries, 1) if not _lists_units(row, places)), entries
        )
        while batch := list(islice(entries, _ROWS_PER_BATCH)):
            lines = [line for line, _ in batch]
            row_numbers.append(np.array(lines))
            for column, place in places.items():
                cells = [row[place] for _, row in batch]
                if column.text:
                    texts[column.name] += _text_column(column, cells, lines)
                else:
                    numbers[column.name].append(
                        reader.column(column.name, cells, lines, column.blank_ok)
                    )
        reader.refuse_ambiguity()
        if not row_numbers:
            raise InputError(
                f"there is no data under the header in row {header[0]}. Add some rows."
            )
    joined = {name: np.concatenate(parts) for name, parts in numbers.items()}
    return Table(np.concatenate(row_numbers), joined, texts)


def _text_column(column: Column, cells: list[str], lines: list[int]) -> list[str]:
    distinct = {cell: cell_text(cell) for cell in set(cells)}
    texts = [distinct[cell] for cell in cells]
    if "" in distinct.values() and not column.blank_ok:
        raise InputError(
            f"row {lines[texts.index('')]}, column {column.name}: the value is missing. "
            "Fill it in or delete the row."
        )
    return texts


def _places(
    path: FilePath, header: Row, columns: Sequence[Column], unused: Sequence[str]
) -> dict[Column, int]:
    keys = [header_key(cell) for cell in header[1]]
    for column in columns:
        if keys.count(column.name) > 1:
            raise InputError(f"row {header[0]} names column {column.name} twice. Keep one.")
    others = [key for key in keys if key and key not in chain(unused, (c.name for c in columns))]
    for key in others:
        for column in columns:
            stem, _, unit = column.name.rpartition("_")
            if column.name not in keys and unit in _UNITS and stem in (key, key.rpartition("_")[0]):
                raise InputError(
                    f"row {header[0]} has the column {shown(key)}. Did you mean {column.name!r}? "
                    "Rename it, and check its unit."
                )
    if others:
        warn(f"{path}: these columns are not used: {', '.join(others)}.")
    return {column: keys.index(column.name) for column in columns if column.name in keys}


def _lists_units(row: Row, places: dict[Column, int]) -> bool:
    """Whether a row only repeats the units that the columns' names have."""
    units = {column: header_key(row[1][place]) for column, place in places.items()}
    return any(units.values()) and all(
        not unit or column.name.endswith(f"_{unit}") or unit in _POWER_UNITS
        for column, unit in units.items()
    )
