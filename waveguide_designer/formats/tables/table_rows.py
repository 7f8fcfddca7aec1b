"""Finding the header and the data rows of a table, in text of any separator or in a workbook.

Each of the first lines is split at each possible separator. The line and separator that name the
most of the wanted columns are the header and the table's separator. Titles above it are skipped.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, takewhile
from typing import NamedTuple

from ...errors import InputError, shown, warn
from ..atomic import FilePath
from ..signatures import OLD_OFFICE, SIGNATURE_BYTES, ZIP, format_of
from ..text import read_bytes, read_text
from .cells import is_number
from .units import header_key, quantity_of, units_in_header
from .workbooks import MAX_UNPACKED_MB, Row, read_workbook

_SPACES = " "
_DELIMITERS = ("\t", ";", ",", "|", _SPACES)
# "#N/A" and its kin are spreadsheet errors, not comments, and must be reported as values.
_HASH = r"#(?!N/A|NV\b|[A-Z/0]{3,}[!?]|#+\s*[,;\t]\s*[-\d])"
COMMENT = re.compile(rf"\s*({_HASH}|%|//)")
# A name such as "#1", which starts like a comment.
_MARKED_NAME = re.compile(r"\s*(#|%|//)\w\S*\s*")
# How far down and how far across a header is sought.
_HEADER_WITHIN_ROWS = 200
_MOST_COLUMNS = 200
_TABLES = "a table as CSV, .xlsx, .xls or .ods"


@dataclass(frozen=True)
class Column:
    """A column to read. With `blank_ok`, an empty cell is NaN. Its name tells its unit."""

    name: str
    text: bool = False
    required: bool = True
    blank_ok: bool = False


class OpenTable(NamedTuple):
    """A table's separator (none in a workbook), its header and the data rows below it.

    `beside` holds the row above the header and the comments right below it, without their marks.
    """

    delimiter: str
    header: Row
    beside: list[Row]
    rows: Iterator[Row]


def open_rows(
    path: FilePath, columns: Sequence[Column], limit_mb: float, bare_header: Sequence[str] = ()
) -> OpenTable:
    """Find the table in a file. One that has only numbers gets `bare_header`, if that is given."""
    if format_of(read_bytes(path, limit_mb=limit_mb, first=SIGNATURE_BYTES)) in (ZIP, OLD_OFFICE):
        table = _in_workbook(read_bytes(path, limit_mb=MAX_UNPACKED_MB), columns, bare_header)
    else:
        table = _in_text(read_text(path, limit_mb=limit_mb, wanted=_TABLES), columns, bare_header)
    aligned = table.delimiter != _SPACES
    header = table.header[1]
    names = {n for n, cell in enumerate(header) if any(c.text for c in _named([cell], columns))}
    return table._replace(rows=_data_rows(path, table.rows, header, names, aligned=aligned))


def _uncommented(row: Row, delimiter: str) -> Row:
    """A row without its comment mark, since a header may stand in a comment."""
    number, cells = row
    # A cell with nothing but "%" is a unit.
    if not cells or (cells[0].strip() == "%" and delimiter != _SPACES):
        return row
    mark = COMMENT.match(cells[0])
    first = cells[0][mark.end() :].lstrip("#%/") if mark else cells[0]
    return number, cells[1:] if delimiter == _SPACES and not first else [first, *cells[1:]]


def _named(cells: list[str], columns: Sequence[Column]) -> list[Column]:
    """Those of `columns` that these cells would be the headers of."""
    cells = [cell[:200] for cell in cells[:_MOST_COLUMNS] if re.search(r"[^\W\d]", cell)]
    return [c for c in columns if any(units_in_header(cell, c.name) is not None for cell in cells)]


def _header_score(row: Row, delimiter: str, columns: Sequence[Column]) -> tuple[bool, bool, float]:
    """Sorts a header above a comment or title that happens to hold the same words."""
    cells = _uncommented(row, delimiter)[1]
    named = _named(cells, columns)
    complete = all(column in named for column in columns if column.required)
    plain = complete and not COMMENT.match(row[1][0])
    return complete, plain, len(named) * (1 + 1 / (sum(bool(cell.strip()) for cell in cells) + 1))


def _best_header(
    candidates: list[tuple[str, Row]], columns: Sequence[Column], bare_header: Sequence[str]
) -> tuple[str, Row, bool]:
    """Out of rows with their separator or sheet: the header, and whether it was made up."""
    candidates = [(tag, row) for tag, row in candidates if row[1]]
    if not candidates:
        raise InputError("the table is empty. Add a header and some rows.")
    tag, header = max(candidates, key=lambda entry: _header_score(entry[1], entry[0], columns))
    named = _named(_uncommented(header, tag)[1], columns)
    absent = [column.name for column in columns if column.required and column not in named]
    if not absent:
        return tag, _uncommented(header, tag), False
    if bare_header and (bare := _bare_header(candidates, bare_header)):
        return *bare, True
    raise InputError(
        f"no header row has the column {' and '.join(absent)}. Row {header[0]} reads "
        f"{shown(', '.join(header[1]), 100)}. The table needs the columns "
        f"{', '.join(column.name for column in columns if column.required)}"
        + (f", or just {len(bare_header)} numbers in every row." if bare_header else ".")
    )


def _bare_header(candidates: list[tuple[str, Row]], names: Sequence[str]) -> tuple[str, Row] | None:
    """`names` as the header of a table that has only a title above that many numbers."""

    def is_data(cells: list[str]) -> bool:
        return len(_filled(cells)) == len(names) and sum(map(is_number, cells)) >= len(names) - 1

    found = [(row, tag) for tag, row in candidates if _holds_values(row[1]) and is_data(row[1])]
    if not found:
        return None
    (top, cells), tag = min(
        found, key=lambda entry: (entry[0][0], -sum(map(is_number, entry[0][1])))
    )
    above = [row for other, (number, row) in candidates if other == tag and number < top]
    words = header_key(" ".join(map(" ".join, above))).split("_")
    (_, assumed, possible), stems = quantity_of(names[0]), [quantity_of(n).stem for n in names]
    # Words that speak of another unit or order must not be overruled, nor faulty rows be skipped.
    if (
        (possible.keys() - {assumed}) & set(words)
        or [word for word in words if word in stems[:2]] not in ([], stems[:2])
        or any(_holds_values(row) and any(map(is_number, row)) for row in above)
    ):
        return None
    unused = iter(names)
    return tag, (top - 1, [next(unused) if cell.strip() else "" for cell in cells])


def _filled(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell.strip()]


def _holds_values(cells: list[str]) -> bool:
    joined = "\t".join(cells).strip()
    return bool(joined) and not COMMENT.match(joined)


def _split(text: str, delimiter: str, skip: int | None = None) -> Iterator[Row]:
    """The rows of a text. With `skip`, those below that many lines."""
    lines: Iterator[str] = (match[0] for match in islice(re.finditer(r".*\n|.+", text), skip, None))
    if delimiter == _SPACES:
        lines = (line.replace("\t", " ").strip() for line in lines)
    # A stray quote in a comment must not swallow the rows after it.
    if skip is not None:
        lines = (
            line[:2000].rstrip("\n").replace('"', "") if COMMENT.match(line) else line
            for line in lines
        )
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    skip = skip or 0
    line = skip + 1
    try:
        for cells in reader:
            # A cell may hold line breaks, but not what looks like the rows below it.
            if skip + reader.line_num > line and any(
                delimiter in c.partition("\n")[2] for c in cells
            ):
                raise csv.Error
            yield line, cells
            line = skip + reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"row {line} has a quote that is never closed. Close or remove it."
        ) from None


def _in_text(text: str, columns: Sequence[Column], bare_header: Sequence[str]) -> OpenTable:
    """Try each separator on the first lines, and split the text by that of the best header."""
    top = text[:1_000_000].split("\n")[:_HEADER_WITHIN_ROWS]
    candidates = [
        (delimiter, (number, cells))
        for delimiter in _DELIMITERS
        for number, line in enumerate(top, start=1)
        for _, cells in _split(line[:20_000], delimiter)
        # "a, b" is not two words apart by a space, but "1,5 2,5" is two numbers.
        if delimiter != _SPACES or not re.search(r"[;|]|(?<!\d),|,(?!\d)", line)
    ]
    delimiter, header, is_bare = _best_header(candidates, columns, bare_header)
    rows = [row for tag, row in candidates if tag == delimiter]
    beside = _beside(rows, header[0] + is_bare, delimiter)
    return OpenTable(delimiter, header, beside, _split(text, delimiter, skip=header[0]))


def _in_workbook(
    content: bytes, columns: Sequence[Column], bare_header: Sequence[str]
) -> OpenTable:
    """The one sheet that has the wanted columns."""
    sheets = read_workbook(content, _TABLES)
    tagged = {f"sheet {title}": rows for title, rows in sheets.items()}
    candidates = [(tag, row) for tag in tagged for row in tagged[tag][:_HEADER_WITHIN_ROWS]]
    tag, header, is_bare = _best_header(candidates, columns, bare_header)
    tags = {tag for tag, row in candidates if is_bare or _header_score(row, "", columns)[0]}
    if len(tags) > 1:
        titles = ", ".join(shown(tag.removeprefix("sheet ")) for tag in sorted(tags))
        raise InputError(f"the sheets {titles} each hold a table. Keep one.")
    rows = tagged[tag]
    below = (row for row in rows if row[0] > header[0])
    return OpenTable("", header, _beside(rows, header[0] + is_bare, ""), below)


def _beside(rows: list[Row], header_row: int, delimiter: str) -> list[Row]:
    """The row above the header and the comments right below it, which may state units."""
    above = [row for row in rows if row[0] == header_row - 1]
    below = takewhile(lambda row: not _holds_values(row[1]), (r for r in rows if r[0] > header_row))
    return [_uncommented(row, delimiter) for row in (*above, *below)]


def _data_rows(
    path: FilePath, rows: Iterator[Row], header: list[str], names: set[int], *, aligned: bool
) -> Iterator[Row]:
    """Rows as wide as the header, without blank rows, comments and repeats of the header.

    The columns at the places `names` hold text, which may start like a comment.
    """
    doubtful = []
    width = max(place for place, cell in enumerate(header, start=1) if cell.strip())
    for line, cells in rows:
        joined = "\t".join(cells).strip()
        if not joined or cells == header:
            continue
        if COMMENT.match(joined):
            is_full = len(cells) >= width >= len(_filled(cells)) > 1 and cells[1:] != header[1:]
            if is_full and 0 in names and _MARKED_NAME.fullmatch(cells[0]):
                doubtful.append((line, cells[0].strip()))
            continue
        if "#" in joined:
            cells = _without_comment(cells, names)
        if len(cells) != width:
            if "".join(cells[width:]).strip() or (len(cells) < width and not aligned):
                raise InputError(
                    f"row {line} has {len(cells)} values, but the header has {width} columns. "
                    "Give one value for each. With decimal commas, put semicolons between values."
                )
            cells = cells + [""] * (width - len(cells))
        yield line, cells
    if doubtful:
        (line, name), more = doubtful[0], f" and {len(doubtful) - 1} more" * (len(doubtful) > 1)
        warn(
            f"{path}: left out as a comment, though it looks like data: row {line}{more}. If "
            f"{shown(name)} is a name, put an apostrophe before it, or rename it. If the row is a "
            "comment, put a space after its mark."
        )


def _without_comment(cells: list[str], names: set[int]) -> list[str]:
    """The cells before a "#" that starts a comment at the end of a row."""
    for place, cell in enumerate(cells):
        if place in names and _MARKED_NAME.fullmatch(cell):
            continue
        if found := re.match(rf"\s*+([-+\d.,eE%]*+)\s*+{_HASH}", cell):
            return [*cells[:place], found[1]] if found[1] else cells[:place]
    return cells
