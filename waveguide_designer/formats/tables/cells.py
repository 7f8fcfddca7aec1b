"""Single cells of a table: numbers as people type them, and text that must stay text.

"1,234" is a little over one in Germany, and over a thousand in Britain. Such a cell is ambiguous.
Other cells settle it: "0,5" shows that the comma is a decimal mark, and "1,234.5" that it separates
thousands. The cell's own column is asked first, then the other columns, and then the table's
separator. What is still open is refused.
"""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np

from ...base.arrays import Floats
from ...errors import InputError, shown
from .number_rows import formatted_bytes

# A cell that starts with one of these would be a formula to a spreadsheet, or a comment to us.
_RISKY_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", " ", "#", "%", "/", "'")
_TYPOGRAPHY = str.maketrans("−–\xa0\u202f\n’０１２３４５６７８９．－", "--   '0123456789.-")
_PLAIN = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([ ',.])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")
# Each pattern finds whole cells, one to a line, for the mark "." or ",".
# 1,234 and 1.234 may each be a decimal fraction or a thousand and more.
_AMBIGUOUS = {m: re.compile(rf"^[+-]?[1-9]\d{{0,2}}[{m}]\d{{3}}$", re.MULTILINE) for m in ".,"}
_AS_DECIMAL_MARK = {
    m: re.compile(rf"^(?!{_AMBIGUOUS[m].pattern})[^{m}\n]*[{m}][^.,\n]*$", re.MULTILINE)
    for m in ".,"
}
_AS_THOUSANDS_MARK = {
    m: re.compile(rf"^[+-]?[1-9]\d{{0,2}}[{m}]\d{{3}}[.,]\d", re.MULTILINE) for m in ".,"
}
_SMALL_WHOLE = re.compile(r"^[+-]?[1-9]\d{0,2}$", re.MULTILINE)
_CODE = re.compile(
    r"[+-]?(nan|inf\w*|∞|over.*|under.*|ovl?d?|o\.?l\.?|1\.#.*|-{2,})", re.IGNORECASE
)
NO_READING = "It is a meter's code for an overload or no reading. Measure again, or delete the row."
_NUMBER_ALONE = "Write the number alone, and its unit in the header or in the next column."
_OTHER_MARK = {".": ",", ",": "."}


class StoredNumber(str):
    """A number that a workbook holds as such. Nobody typed it, so its point is a decimal point."""


class UnsolvedFormula(str):
    """A formula that was saved without its value."""


def text_cell(text: str) -> str:
    """`text` as a CSV cell that no spreadsheet takes for a formula."""
    if text.startswith(_RISKY_STARTS):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text


def formatted_rows(pattern: str, columns: Floats) -> str:
    """One line of `pattern` for each column of numbers, in a single quick pass."""
    return formatted_bytes(pattern, columns).decode()


def cell_text(cell: str) -> str:
    """The inverse of `text_cell`, after the CSV quotes are gone."""
    cell = cell.strip()
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_RISKY_STARTS) else cell


def refuse_formulas(name: str, cells: Sequence[str], rows: Sequence[int]) -> None:
    """Name the first of a column's cells that holds a formula in place of its value."""
    for cell, row in zip(cells, rows, strict=True):
        if isinstance(cell, UnsolvedFormula):
            raise InputError(
                f"row {row}, column {name}: the formula {shown(str(cell))} has no stored value. "
                "Open the workbook in a spreadsheet program and save it again, or enter the value."
            )


class NumberColumn:
    """The numbers of one column, read batch by batch, and the convention that they follow.

    With `in_percent` the column's unit is per cent, so a sign behind a number only repeats it.
    """

    def __init__(self, name: str, *, blank_ok: bool, in_percent: bool) -> None:
        self._name, self._blank_ok, self._in_percent = name, blank_ok, in_percent
        self._batches: list[Floats] = []
        self._count = 0
        self._decimal_marks: set[str] = set()
        self._thousands_marks: set[str] = set()
        self._has_small_whole_numbers = False
        # By mark: the first ambiguous cell with its place, and the entries that are ambiguous.
        self._first_ambiguous: dict[str, str] = {}
        self._ambiguous: dict[str, list[int]] = {".": [], ",": []}
        self._padded_with_zeros: set[str] = set()

    def add(self, cells: Sequence[str], rows: Sequence[int]) -> None:
        """Read more cells. An allowed blank is NaN."""
        self._note_marks(cells, rows)
        self._count += len(cells)
        with suppress(ValueError):
            values = np.array(cells, dtype=float)
            if "_" not in "".join(cells) and np.isfinite(values).all():
                self._batches.append(values)
                return
        self._batches.append(np.array([*map(self._number, cells, rows)]))

    def _note_marks(self, cells: Sequence[str], rows: Sequence[int]) -> None:
        """Record what these cells show about "." and ",", and which of them are ambiguous."""
        joined = "\n".join(cells)
        # Nothing new can show in more plain numbers, and a long table of them should be quick.
        is_settled = self._decimal_marks == {"."} and "." in self._first_ambiguous
        if is_settled and "," not in joined and not _AS_THOUSANDS_MARK["."].search(joined):
            return
        is_tidy = joined.count("\n") == len(cells) - 1 and not re.search(r"[^-\n0-9.,e]", joined)
        if not is_tidy or StoredNumber in set(map(type, cells)):
            typed = ("" if isinstance(cell, StoredNumber) else _bare(cell) for cell in cells)
            joined = "\n".join(cell.rstrip("% ") for cell in typed)
        self._has_small_whole_numbers |= bool(_SMALL_WHOLE.search(joined))
        for mark in (mark for mark in ".," if mark in joined):
            if _AS_DECIMAL_MARK[mark].search(joined):
                self._decimal_marks.add(mark)
            if _AS_THOUSANDS_MARK[mark].search(joined):
                self._thousands_marks.add(mark)
            for entry, cell in enumerate(
                joined.split("\n") if _AMBIGUOUS[mark].search(joined) else ()
            ):
                if _AMBIGUOUS[mark].match(cell):
                    place = f"row {rows[entry]}, column {self._name}: {cell!r}"
                    self._first_ambiguous.setdefault(mark, place)
                    if mark in self._decimal_marks:
                        break
                    self._ambiguous[mark].append(self._count + entry)
                    if cell.endswith("0"):
                        self._padded_with_zeros.add(mark)

    def values(self, columns: Collection["NumberColumn"], delimiter: str) -> Floats:
        """All numbers. The table's `columns` and `delimiter` settle what this one leaves open."""
        values = np.concatenate(self._batches)
        for mark, place in self._first_ambiguous.items():
            if mark in self._thousands_marks and mark not in self._decimal_marks:
                values[self._ambiguous[mark]] = (1000 * values[self._ambiguous[mark]]).round(6)
            elif not self._is_decimal_mark(mark, columns, delimiter):
                raise InputError(
                    f"{place} may be a decimal fraction or a number of thousands. "
                    "Use one decimal mark in the whole file, and no thousands separators."
                )
        return values

    def _is_decimal_mark(
        self, mark: str, columns: Collection["NumberColumn"], delimiter: str
    ) -> bool:
        """Whether the evidence makes `mark` the decimal mark of the ambiguous cells."""
        other = _OTHER_MARK[mark]
        for witnesses in ([self], columns):
            decimal = {m for column in witnesses for m in column._decimal_marks}
            thousands = {m for column in witnesses for m in column._thousands_marks}
            if other in decimal or mark in thousands:
                return False
            if mark in decimal or other in thousands:
                return True
        if other in self._first_ambiguous:
            return False
        # Three decimals beside none, as in 950.000 and 800, is how thousands are written.
        if mark == ".":
            return delimiter == "," or not self._has_small_whole_numbers
        suspect = self._has_small_whole_numbers and mark in self._padded_with_zeros
        return delimiter == ";" and not suspect

    def _number(self, cell: str, row: int) -> float:
        """One cell as a number. An ambiguous mark counts as decimal here, until `values`."""
        text, place = _bare(cell), f"row {row}, column {self._name}"
        if not text and self._blank_ok:
            return np.nan
        if not text:
            raise InputError(f"{place}: the value is missing. Fill it in or delete the row.")
        divisor = 100 if text.endswith("%") and not self._in_percent else 1
        text, value = text.removesuffix("%").strip(), np.nan
        if _PLAIN.fullmatch(text):
            value = float(text.replace(",", "."))
        elif grouped := _GROUPED.fullmatch(text):
            value = float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}")
        if not np.isfinite(value):
            if text.startswith("="):
                refuse_formulas(self._name, [UnsolvedFormula(text)], [row])
            raise InputError(
                f"{place}: {shown(cell.strip())} is not a finite number. "
                + (NO_READING if _CODE.fullmatch(text) else _NUMBER_ALONE)
            )
        return value / divisor


def is_number(cell: str) -> bool:
    """Whether a cell holds a number in any of the spellings that are read."""
    text = _bare(cell).rstrip("% ")
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text))


def _bare(cell: str) -> str:
    """A cell with plain digits, signs and spaces, and without a leading apostrophe."""
    return cell.translate(_TYPOGRAPHY).strip().removeprefix("'")
