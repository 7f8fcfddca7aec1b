"""The cells of .xlsx, .xls and .ods workbooks.

A cell with an error, or with a formula but no value, must be told from an empty one. That is why
each format has its own reader: those that take all three return such cells as empty.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from ...errors import InputError
from ..signatures import OLD_OFFICE, ZIP, format_of, way_out
from .cells import StoredNumber, UnsolvedFormula

MAX_UNPACKED_MB = 100
# Empty cells count where something follows them in their row.
MAX_CELLS = 5_000_000
# No spreadsheet program has more rows.
_LAST_ROW = 1 << 20
_TABLE, _OFFICE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("table", "office", "text")
)

# A row's number in the file, counted from 1, and its cells.
Row = tuple[int, list[str]]
_SheetRows = Iterator[tuple[str, Row]]


def read_workbook(content: bytes, wanted: str) -> dict[str, list[Row]]:
    """The rows that hold something, by sheet. `wanted` says in a refusal what can be read."""
    sheets: dict[str, list[Row]] = {}
    cells_read, old = 0, format_of(content) == OLD_OFFICE
    try:
        with warnings.catch_warnings(action="ignore"):
            for title, (number, cells) in _xls(content) if old else _zipped(content, wanted):
                cells_read += len(cells) + 1
                if cells_read > MAX_CELLS or number > _LAST_ROW:
                    raise _too_many_cells()
                if any(cells):
                    sheets.setdefault(title, []).append((number, cells))
    except InputError:
        raise
    except Exception as error:  # the readers have no error type of their own for a damaged file
        kind = ".xls" if old else ".xlsx or .ods"
        reason = str(error)[:100] or type(error).__name__
        raise InputError(
            f"this is no readable {kind} workbook ({reason}). It may be damaged, or "
            "have a password. Save it again as .xlsx or CSV."
        ) from None
    return sheets


def _too_many_cells() -> InputError:
    return InputError(
        f"the workbook is over the limit of {MAX_CELLS:,} cells. Save the table alone, as CSV."
    )


def _cell(value: object) -> str:
    if isinstance(value, float):
        return StoredNumber(repr(value).removesuffix(".0"))
    return "" if value is None else StoredNumber(value) if type(value) is int else str(value)


def _zipped(content: bytes, wanted: str) -> _SheetRows:
    """The rows of an .xlsx or .ods file. Other ZIP archives are refused by their kind."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    # zipfile stops at the size that an entry declares, so the declaration can be trusted.
    if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_MB * 1e6:
        raise InputError(f"the workbook unpacks to over {MAX_UNPACKED_MB} MB. Save it as CSV.")
    names = "\n".join(archive.namelist())
    if "content.xml" in archive.namelist():
        return _ods(archive)
    for pattern, found in (
        (r"^xl/workbook\.bin$", "a binary Excel workbook (.xlsb)"),
        (r"^word/", "a Word document"),
        (r"^ppt/", "a PowerPoint file"),
        (r"\.iwa$", "an Apple Numbers file"),
        (r"\.npy$", "a set of NumPy arrays (.npz)"),
    ):
        if re.search(pattern, names, re.MULTILINE):
            raise InputError(way_out(found, wanted))
    if "[Content_Types].xml" not in archive.namelist():
        raise InputError(way_out(ZIP, wanted))
    return _xlsx(content)


def _xlsx(content: bytes) -> _SheetRows:
    """The file is read twice: for the values, and for the formulas that may lack one."""
    import openpyxl

    solved, typed = (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only).worksheets
        for only in (True, False)
    )
    for values, formulas in zip(solved, typed, strict=True):
        values.reset_dimensions()
        formulas.reset_dimensions()
        rows = zip(values.iter_rows(), formulas.iter_rows(), strict=True)
        for number, (value_row, formula_row) in enumerate(rows, start=1):
            cells = [
                # A formula whose stored result is an empty text has a type of its own.
                UnsolvedFormula(getattr(formula.value, "text", formula.value))
                if formula.data_type == "f" and cell.value is None and cell.data_type == "n"
                else _cell(cell.value)
                for cell, formula in zip(value_row, formula_row, strict=True)
            ]
            yield values.title, (number, cells)


def _xls(content: bytes) -> _SheetRows:
    import xlrd

    def text(cell: "xlrd.sheet.Cell") -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[int(cell.value)])
        if cell.ctype == xlrd.XL_CELL_DATE:
            return f"the date {cell.value}"
        return str(bool(cell.value)) if cell.ctype == xlrd.XL_CELL_BOOLEAN else _cell(cell.value)

    book = xlrd.open_workbook(
        file_contents=content, ragged_rows=True, on_demand=True, logfile=io.StringIO()
    )
    for sheet in map(book.sheet_by_index, range(book.nsheets)):
        for number, row in enumerate(sheet.get_rows(), start=1):
            # Empty cells have a type of their own, so an empty text is a formula's result.
            cells = [
                UnsolvedFormula("=…")
                if cell.ctype == xlrd.XL_CELL_TEXT and not cell.value
                else text(cell)
                for cell in row
            ]
            yield sheet.name, (number, cells)


def _ods(archive: zipfile.ZipFile) -> _SheetRows:
    """OpenDocument stores equal rows and cells once, with a count of their repeats."""
    title, number = "", 1
    for event, element in ElementTree.iterparse(archive.open("content.xml"), ("start", "end")):
        if (event, element.tag) == ("start", f"{_TABLE}table"):
            title, number = element.get(f"{_TABLE}name", ""), 1
        elif (event, element.tag) == ("end", f"{_TABLE}table-row"):
            repeats = max(int(element.get(f"{_TABLE}number-rows-repeated", 1)), 1)
            if cells := _ods_row(element):
                yield from ((title, (number + n, cells)) for n in range(repeats))
            number += repeats
            element.clear()


def _ods_row(row: ElementTree.Element) -> list[str]:
    cells: list[str] = []
    column = 0
    for cell in row:
        repeats = max(int(cell.get(f"{_TABLE}number-columns-repeated", 1)), 1)
        if text := _ods_cell(cell):
            if column + repeats > MAX_CELLS:
                raise _too_many_cells()
            cells += [""] * (column - len(cells)) + [text] * repeats
        column += repeats
    return cells


def _ods_cell(cell: ElementTree.Element) -> str:
    kind, formula = cell.get(f"{_OFFICE}value-type"), cell.get(f"{_TABLE}formula")
    paragraphs = cell.findall(f"{_TEXT}p")
    shown = " ".join("".join(paragraph.itertext()) for paragraph in paragraphs)
    value = cell.get(f"{_OFFICE}value")
    # Some programs store an error as the number 0, and show its name.
    is_error = formula and re.fullmatch(r"#.*[!?A]|Err:\d+", shown)
    if value is not None and kind in ("float", "percentage", "currency") and not is_error:
        return _cell(float(value))
    if formula and not paragraphs and kind != "string":
        return UnsolvedFormula(formula.removeprefix("of:"))
    if kind in ("date", "time"):
        return f"the {kind} {shown}"
    return shown or cell.get(f"{_OFFICE}string-value", "")
