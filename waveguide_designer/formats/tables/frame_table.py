"""Reading `frames.csv`, the table that lists a series of camera frames.

Each row names an image file, and may say which array and which light it shows. Its anchors are the
rough pixels of a few sites, from which the others are found.
"""

import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ...errors import DesignWarning, InputError, located, shown, warn
from ..atomic import FilePath
from .table_rows import Column, open_rows
from .tables import read_table

# A thousand frames of the README's chip take a few minutes, and give a measured.csv of 10 MB.
MAX_FRAMES = 1000
_LIMIT_MB = 5
_FILE = Column("file", text=True, blank_ok=True)
_TEXTS = ("array", "launch", "direction", "anchors", "mirrored", "dark", "frame")
_NUMBERS = ("phase_rad", "power_w")
_YES_OR_NO = {
    **dict.fromkeys(("yes", "y", "true", "1", "ja", "wahr", "oui", "vrai"), True),
    **dict.fromkeys(("no", "n", "false", "0", "nein", "falsch", "non", "faux"), False),
}
_PIXEL = r"([-+]?\d+(?:\.\d*)?)"
_ANCHOR = re.compile(rf"[\s,;]*([^=]+?)\s*=\s*\(?\s*{_PIXEL}\s*[,;]\s*{_PIXEL}\s*\)?(?=[\s,;]|$)")


class FrameRow(NamedTuple):
    """One row as it was typed, with None for an empty cell. `others` are the user's own columns."""

    line: int
    folder: Path
    file: str
    array: str | None
    launch: str | None
    direction: str | None
    anchors: str | None
    mirrored: str | None
    dark: str | None
    frame: str | None
    phase_rad: float | None
    power_w: float | None
    others: dict[str, str]

    @property
    def is_mirrored(self) -> bool | None:
        if self.mirrored and self.mirrored.casefold() not in _YES_OR_NO:
            raise InputError(f"mirrored is {shown(self.mirrored)}. Write yes or no.")
        return _YES_OR_NO[self.mirrored.casefold()] if self.mirrored else None

    @property
    def frame_in_stack(self) -> str | None:
        """A table with gaps in this column is often saved with 2.0 for 2."""
        return self.frame and re.sub(r"^(\d+)[.,]0*$", r"\1", self.frame)


def beside(folder: Path, name: str) -> Path:
    """A file that a table in `folder` names, also as Windows would: with \\, in any letter case."""
    path = folder / name.replace("\\", "/")
    if not path.exists() and path.parent.is_dir():
        alike = [p for p in path.parent.iterdir() if p.name.casefold() == path.name.casefold()]
        return alike[0] if len(alike) == 1 else path
    return path


def parse_anchors(texts: Iterable[str]) -> dict[str, tuple[float, float]]:
    """Anchors from texts such as "A_0=45,55 A_12=763,55": each site's column and row."""
    anchors = {}
    for text in texts:
        start = 0
        while text[start:].strip(" ,;\n"):
            if not (found := _ANCHOR.match(text, start)):
                raise InputError(
                    f"the anchor {shown(text[start:].strip())} cannot be read. Write it as "
                    "A_0_0=120,455."
                )
            if found[1] in anchors:
                raise InputError(f"the anchor {found[1]} is repeated. Give each site once.")
            anchors[found[1]], start = (float(found[2]), float(found[3])), found.end()
    return anchors


def lists_frames(path: FilePath) -> bool:
    """Whether a file is a table with a column `file`, and none of `site, intensity`."""
    return _has_header(path, [_FILE, *_optional_columns()]) and lacks_sites(path)


def lacks_sites(path: FilePath) -> bool:
    return not _has_header(path, [Column("site", text=True), Column("intensity")])


def _has_header(path: FilePath, columns: list[Column]) -> bool:
    try:
        with warnings.catch_warnings(action="ignore", category=DesignWarning):
            open_rows(path, columns, _LIMIT_MB)
    except InputError:
        return False
    return True


def _optional_columns() -> list[Column]:
    return [Column(name, name in _TEXTS, False, blank_ok=True) for name in (*_TEXTS, *_NUMBERS)]


def read_frame_table(path: FilePath) -> list[FrameRow]:
    """The rows that name a file. Those without one are frames that have not been taken yet."""
    table = read_table(path, [_FILE, *_optional_columns()], limit_mb=_LIMIT_MB, keep_others=True)
    cells = zip(*map(table.cells, ("file", *_TEXTS, *_NUMBERS)), strict=True)
    rows = [
        FrameRow._make([line, Path(path).parent, *own, {k: v[n] for k, v in table.others.items()}])
        for n, (line, own) in enumerate(zip(table.rows.tolist(), cells, strict=True))
    ]
    filled = [row for row in rows if row.file]
    with located(path):
        if not filled:
            raise InputError("the column `file` is empty. Write the name of each frame into it.")
        if len(filled) > MAX_FRAMES:
            raise InputError(
                f"it lists {len(filled):,} frames, but the limit is {MAX_FRAMES:,}. Split the "
                "table. `fit` takes the results of several."
            )
    if len(filled) < len(rows):
        first = next(row.line for row in rows if not row.file)
        warn(f"{path}: {len(rows) - len(filled)} row(s) name no file, from row {first} on.")
    return filled
