"""The one reader of every table that users bring: CSV in its many forms, and .xlsx."""

import csv
import io
import re
import unicodedata
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..errors import InputError, located, shown, warn
from .atomic import FilePath
from .cells import NumberReader, cell_text
from .text import read_bytes, read_text

_SPACES = " "
_DELIMITERS = ("\t", ";", ",", "|", _SPACES)
# "#N/A" and its kin are spreadsheet errors, not comments, and must be reported as values.
_HASH = r"#(?!N/A|NV\b|[A-Z/0]{3,}[!?]|#+\s*[,;\t]\s*[-\d])"
_COMMENT = re.compile(rf"\s*({_HASH}|%|//)")
_UNITS = ("um", "mm", "deg")
_POWER_UNITS = ("a_u", "counts", "w", "mw", "uw", "nw")
_HEADER_WITHIN_ROWS = 200
_ROWS_PER_BATCH = 50_000
_UNPACKED_WORKBOOK_MB = 100

# A row's number in the file, counted from 1, and its cells.
_Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Column:
    """A column to read. With `blank_ok`, an empty cell is NaN."""

    name: str
    text: bool = False
    required: bool = True
    blank_ok: bool = False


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
        delimiter = None
        if read_bytes(path, limit_mb=limit_mb, first=4) == b"PK\x03\x04":
            header, rows = _workbook_rows(path, columns)
        else:
            delimiter, header, rows = _text_rows(read_text(path, limit_mb=limit_mb), columns)
        places = _places(path, header, columns, unused)
        reader = NumberReader(comma_is_usual=delimiter == ";")
        row_numbers: list[Ints] = []
        numbers: dict[str, list[Floats]] = {column.name: [] for column in places if not column.text}
        texts: dict[str, list[str]] = {column.name: [] for column in places if column.text}
        entries = _data_rows(rows, header[1], aligned=delimiter != _SPACES)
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


def _key(cell: str) -> str:
    """A header as a name: "Gap (µm)" and "gap_um" are the same."""
    folded = unicodedata.normalize("NFKC", cell).casefold()
    folded = folded.replace("μ", "u").replace("°", " deg").replace("/", " per ")
    return re.sub(r"[\W_]+", "_", folded).strip("_")


def _header_score(cells: list[str], columns: Sequence[Column]) -> tuple[bool, bool, float]:
    """Sorts a header above a comment or title that happens to hold the same words."""
    keys = [_key(cell) for cell in cells[:1000] if cell.strip()]
    complete = all(column.name in keys for column in columns if column.required)
    known = sum(column.name in keys for column in columns)
    plain = complete and not _COMMENT.match(cells[0])
    return complete, plain, known + known / (len(keys) + 1)


def _best_header(candidates: list[tuple[str, _Row]], columns: Sequence[Column]) -> tuple[str, _Row]:
    scored = [(_header_score(row[1], columns), tag, row) for tag, row in candidates if row[1]]
    if not scored:
        raise InputError("the table is empty. Add a header and some rows.")
    score, tag, header = max(scored, key=lambda entry: entry[0])
    if not score[0]:
        absent = [c.name for c in columns if c.required and c.name not in map(_key, header[1])]
        raise InputError(
            f"no header row has the column {' and '.join(absent)}. Row {header[0]} reads "
            f"{shown(', '.join(header[1]), 100)}. The table needs the columns "
            f"{', '.join(column.name for column in columns if column.required)}."
        )
    return tag, header


def _split(text: str, delimiter: str, skip: int = 0) -> Iterator[_Row]:
    lines: Iterator[str] = (match[0] for match in islice(re.finditer(r".*\n|.+", text), skip, None))
    if delimiter == _SPACES:
        lines = (line.replace("\t", " ").strip() for line in lines)
    # A stray quote in a comment must not swallow the rows after it.
    lines = ("" if skip and _COMMENT.match(line) else line for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield skip + reader.line_num, cells
    except csv.Error:
        raise InputError(
            f"row {skip + reader.line_num} has a quote that is never closed, or a huge cell."
        ) from None


def _text_rows(text: str, columns: Sequence[Column]) -> tuple[str, _Row, Iterator[_Row]]:
    top = text[:1_000_000].split("\n")[:_HEADER_WITHIN_ROWS]
    candidates = [
        (delimiter, (number, cells))
        for delimiter in _DELIMITERS
        for number, line in enumerate(top, start=1)
        for _, cells in _split(line[:20_000], delimiter)
        # "a, b" is not two words apart by a space.
        if delimiter != _SPACES or not re.search("[;,|]", line)
    ]
    delimiter, (number, cells) = _best_header(candidates, columns)
    if delimiter == _SPACES and _COMMENT.fullmatch(cells[0]):
        cells = cells[1:]
    return delimiter, (number, cells), _split(text, delimiter, skip=number)


def _workbook_rows(path: FilePath, columns: Sequence[Column]) -> tuple[_Row, Iterator[_Row]]:
    import openpyxl

    content = io.BytesIO(read_bytes(path, limit_mb=_UNPACKED_WORKBOOK_MB))
    try:
        unpacked_mb = sum(entry.file_size for entry in zipfile.ZipFile(content).infolist()) / 1e6
        sheets = {}
        if unpacked_mb <= _UNPACKED_WORKBOOK_MB:
            for sheet in openpyxl.load_workbook(content, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()
                rows = enumerate(sheet.iter_rows(values_only=True), start=1)
                sheets[sheet.title] = [(n, [*map(_workbook_cell, row)]) for n, row in rows]
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        raise InputError(f"this is no readable .xlsx workbook ({error}). Save it again.") from None
    if unpacked_mb > _UNPACKED_WORKBOOK_MB:
        raise InputError(
            f"the workbook unpacks to over {_UNPACKED_WORKBOOK_MB} MB. Save it as CSV."
        )
    candidates = [(title, row) for title in sheets for row in sheets[title][:_HEADER_WITHIN_ROWS]]
    titles = {title for title, (_, row) in candidates if row and _header_score(row, columns)[0]}
    if len(titles) > 1:
        raise InputError(
            f"the sheets {', '.join(map(shown, sorted(titles)))} each hold a table. Keep one."
        )
    title, header = _best_header(candidates, columns)
    return header, iter(sheets[title][header[0] :])


def _workbook_cell(value: object) -> str:
    # The exponent keeps a true number from being taken for a typed, ambiguous "1.234".
    return f"{value:.17e}" if isinstance(value, float) else "" if value is None else str(value)


def _places(
    path: FilePath, header: _Row, columns: Sequence[Column], unused: Sequence[str]
) -> dict[Column, int]:
    keys = [_key(cell) for cell in header[1]]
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


def _lists_units(row: _Row, places: dict[Column, int]) -> bool:
    """Whether a row only repeats the units that the columns' names have."""
    units = {column: _key(row[1][place]) for column, place in places.items()}
    return any(units.values()) and all(
        not unit or column.name.endswith(f"_{unit}") or unit in _POWER_UNITS
        for column, unit in units.items()
    )


def _data_rows(rows: Iterator[_Row], header: list[str], *, aligned: bool) -> Iterator[_Row]:
    """Rows as wide as the header, without blank rows, comments and repeats of the header."""
    width = max(place for place, cell in enumerate(header, start=1) if cell.strip())
    for line, cells in rows:
        joined = "\t".join(cells).strip()
        if not joined or _COMMENT.match(joined) or cells == header:
            continue
        if "#" in joined:
            cells = _without_comment(cells)
        if len(cells) != width:
            if "".join(cells[width:]).strip() or (len(cells) < width and not aligned):
                raise InputError(
                    f"row {line} has {len(cells)} values, but the header has {width} columns. "
                    "Give one value for each. With decimal commas, put semicolons between values."
                )
            cells = cells + [""] * (width - len(cells))
        yield line, cells


def _without_comment(cells: list[str]) -> list[str]:
    for place, cell in enumerate(cells):
        if found := re.match(rf"\s*([-+\d.,eE%]*)\s*{_HASH}", cell):
            return [*cells[:place], found[1]] if found[1] else cells[:place]
    return cells
