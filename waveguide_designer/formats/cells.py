"""Single cells of a table: numbers as people type them, and text that must stay text."""

import re
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..errors import InputError, shown

# A cell that starts with one of these would be a formula to a spreadsheet, or a comment to us.
_RISKY_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", " ", "#", "%", "/", "'")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "’": "'"})
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([ ',.])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")
# 1,234 and 1.234 may each be a decimal fraction or a thousand and more.
_DOUBTFUL = {m: re.compile(rf"^\s*[+-]?[1-9]\d{{0,2}}[{m}]\d{{3}}\s*$", re.MULTILINE) for m in ".,"}
_CERTAIN = {
    m: re.compile(
        rf"^(?!\s*[+-]?[1-9]\d{{0,2}}[{m}]\d{{3}}\s*$)[^.,\n]*[{m}][^.,\n]*$", re.MULTILINE
    )
    for m in ".,"
}


def text_cell(text: str) -> str:
    """`text` as a CSV cell that no spreadsheet takes for a formula."""
    if text.startswith(_RISKY_STARTS):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text


def formatted_rows(pattern: str, columns: Floats) -> str:
    """One line of `pattern` for each column of numbers, in a single quick pass."""
    return str((pattern + "\n") * columns.shape[1] % tuple(columns.T.ravel().tolist()))


def cell_text(cell: str) -> str:
    """The inverse of `text_cell`, after the CSV quotes are gone."""
    cell = cell.strip()
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_RISKY_STARTS) else cell


class NumberReader:
    """Reads the numbers of one file, and notices if its decimal mark is ambiguous."""

    def __init__(self, *, comma_is_usual: bool) -> None:
        self._comma_is_usual = comma_is_usual
        self._certain: set[str] = set()
        self._doubtful: dict[str, str] = {}

    def column(
        self, name: str, cells: Sequence[str], rows: Sequence[int], blank_ok: bool
    ) -> Floats:
        """The numbers of some cells of one column. An allowed blank is NaN."""
        joined = "\n".join(cell.replace("\n", " ") for cell in cells)
        for mark in ".,":
            if mark not in self._certain and mark in joined and _CERTAIN[mark].search(joined):
                self._certain.add(mark)
            if mark not in self._doubtful and mark in joined:
                found = _DOUBTFUL[mark].search(joined)
                if found:
                    row = rows[joined.count("\n", 0, found.start() + found[0].index(mark))]
                    self._doubtful[mark] = f"row {row}, column {name}: {found[0].strip()!r}"
        try:
            values = np.array(cells, dtype=float)
            if "_" not in joined and np.isfinite(values).all():
                return values
        except ValueError:
            pass
        return np.array(
            [_number(name, cell, row, blank_ok) for cell, row in zip(cells, rows, strict=True)]
        )

    def refuse_ambiguity(self) -> None:
        """Call after the last column."""
        for mark, other in (".,", ",."):
            unsupported = mark == "," and mark not in self._certain and not self._comma_is_usual
            if mark in self._doubtful and (other in self._certain or unsupported):
                raise InputError(
                    f"{self._doubtful[mark]} may be a decimal fraction or a number of thousands. "
                    "Use one decimal mark in the whole file, and no thousands separators."
                )


def _number(name: str, cell: str, row: int, blank_ok: bool) -> float:
    text = cell.translate(_TYPOGRAPHY).strip().removeprefix("'")
    if not text and blank_ok:
        return np.nan
    if not text:
        raise InputError(
            f"row {row}, column {name}: the value is missing. Fill it in or delete the row."
        )
    text, divisor = (text[:-1].strip(), 100) if text.endswith("%") else (text, 1)
    value = np.nan
    if _PLAIN.fullmatch(text):
        value = float(text.replace(",", "."))
    elif grouped := _GROUPED.fullmatch(text):
        value = float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}")
    if not np.isfinite(value):
        raise InputError(
            f"row {row}, column {name}: {shown(cell.strip())} is not a finite number. "
            "Write the number alone, without a unit."
        )
    return value / divisor
