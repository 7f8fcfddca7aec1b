"""Finding the header and the data rows of a table, in text of any separator or in a workbook."""

import csv
import io
import re
import unicodedata
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from ..errors import InputError, shown
from .atomic import FilePath
from .text import read_bytes, read_text

_SPACES = " "
_DELIMITERS = ("\t", ";", ",", "|", _SPACES)
# "#N/A" and its kin are spreadsheet errors, not comments, and must be reported as values.
_HASH = r"#(?!N/A|NV\b|[A-Z/0]{3,}[!?]|#+\s*[,;\t]\s*[-\d])"
_COMMENT = re.compile(rf"\s*({_HASH}|%|//)")
_HEADER_WITHIN_ROWS = 200
_UNPACKED_WORKBOOK_MB = 100

# A row's number in the file, counted from 1, and its cells.
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Column:
    """A column to read. With `blank_ok`, an empty cell is NaN."""

    name: str
    text: bool = False
    required: bool = True
    blank_ok: bool = False


def open_rows(
    path: FilePath, columns: Sequence[Column], limit_mb: float
) -> tuple[str, Row, Iterator[Row]]:
    """The separator (none in a workbook), the header, and the data rows below it."""
    delimiter = ""
    if read_bytes(path, limit_mb=limit_mb, first=4) == b"PK\x03\x04":
        header, rows = _workbook_rows(path, columns)
    else:
        delimiter, header, rows = _text_rows(read_text(path, limit_mb=limit_mb), columns)
    return delimiter, header, _data_rows(rows, header[1], aligned=delimiter != _SPACES)


def header_key(cell: str) -> str:
    """A header as a name: "Gap (µm)" and "gap_um" are the same."""
    folded = unicodedata.normalize("NFKC", cell).casefold()
    folded = folded.replace("μ", "u").replace("°", " deg").replace("/", " per ")
    return re.sub(r"[\W_]+", "_", folded).strip("_")


def _header_score(cells: list[str], columns: Sequence[Column]) -> tuple[bool, bool, float]:
    """Sorts a header above a comment or title that happens to hold the same words."""
    keys = [header_key(cell) for cell in cells[:1000] if cell.strip()]
    complete = all(column.name in keys for column in columns if column.required)
    known = sum(column.name in keys for column in columns)
    plain = complete and not _COMMENT.match(cells[0])
    return complete, plain, known + known / (len(keys) + 1)


def _best_header(candidates: list[tuple[str, Row]], columns: Sequence[Column]) -> tuple[str, Row]:
    scored = [(_header_score(row[1], columns), tag, row) for tag, row in candidates if row[1]]
    if not scored:
        raise InputError("the table is empty. Add a header and some rows.")
    score, tag, header = max(scored, key=lambda entry: entry[0])
    if not score[0]:
        absent = [
            c.name for c in columns if c.required and c.name not in map(header_key, header[1])
        ]
        raise InputError(
            f"no header row has the column {' and '.join(absent)}. Row {header[0]} reads "
            f"{shown(', '.join(header[1]), 100)}. The table needs the columns "
            f"{', '.join(column.name for column in columns if column.required)}."
        )
    return tag, header


def _split(text: str, delimiter: str, skip: int = 0) -> Iterator[Row]:
    lines: Iterator[str] = (match[0] for match in islice(re.finditer(r".*\n|.+", text), skip, None))
    if delimiter == _SPACES:
        lines = (line.replace("\t", " ").strip() for line in lines)
    # A stray quote in a comment must not swallow the rows after it.
    lines = ("" if skip and _COMMENT.match(line) else line for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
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


def _text_rows(text: str, columns: Sequence[Column]) -> tuple[str, Row, Iterator[Row]]:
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


def _workbook_rows(path: FilePath, columns: Sequence[Column]) -> tuple[Row, Iterator[Row]]:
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


def _data_rows(rows: Iterator[Row], header: list[str], *, aligned: bool) -> Iterator[Row]:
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
