"""Whatever a reader is given, it returns a result or raises an InputError."""

import cmath
import io
import zipfile
from contextlib import suppress
from dataclasses import replace

import klayout.db as kdb
import numpy as np
import openpyxl
import pytest
import xlwt
from hypothesis import given, settings, strategies as st

import waveguide_designer as wd
from waveguide_designer.formats.tables.table_rows import Column
from waveguide_designer.formats.tables.tables import read_table

pytestmark = pytest.mark.filterwarnings("ignore::waveguide_designer.DesignWarning")
COLUMNS = [Column("site", text=True), Column("gap_um"), Column("power", required=False)]
# Each edit replaces some bytes at a share of the file's length.
EDITS = st.lists(
    st.tuples(st.integers(0, 9999), st.integers(0, 2), st.binary(max_size=2)),
    min_size=1,
    max_size=3,
)
PIECES = [
    *"0189.,;\t \n\n\"'#%-+e()[]/|=\0µ−٣",
    *("site", "gap_um", "gap", "power", "nm", "dBm", "1e999", "999", "1.234", "nan", "#N/A"),
]


def edited(content, edits):
    for share, removed, inserted in edits:
        place = share * len(content) // 10_000
        content = content[:place] + inserted + content[place + removed :]
    return content


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fuzzing")
    paths = {name: ([0, 50, 90], [n, n + 1, 9 * n], 0, [1, 1, 2]) for n, name in enumerate("ab")}
    layout = replace(wd.Layout.from_paths(paths, [30, 60], "x"), marks=(np.eye(3, 2),))
    wd.write_gds(layout, folder / "chip.gds")
    wd.write_oasis(layout, folder / "chip.oas")
    wd.write_paths(layout, folder / "paths.csv")
    library, options = kdb.Layout(), kdb.SaveLayoutOptions()
    library.read(str(folder / "chip.gds"))
    options.format, options.oasis_write_cblocks = "OASIS", False
    library.write(str(folder / "unpacked.oas"), options)
    new, old = openpyxl.Workbook(), xlwt.Workbook()
    sheet = old.add_sheet("data")
    for number, row in enumerate([["site", "gap_um"], ["a", 1.5]]):
        new.active.append(row)
        for place, value in enumerate(row):
            sheet.write(number, place, value)
    new.save(folder / "t.xlsx")
    old.save(folder / "t.xls")
    return folder


def read_any_table(content, folder):
    (folder / "fuzzed").write_bytes(content)
    with suppress(wd.InputError):
        table = read_table(folder / "fuzzed", COLUMNS, bare_header=("site", "gap_mm"))
        assert all(np.isfinite(values).all() for values in table.numbers.values())
        assert len(table.rows) == len(table.texts["site"]) == len(table.numbers["gap_um"])


@settings(max_examples=150)
@given(
    st.sampled_from(["", "site,gap_um\n", "site;gap;power\n"]), st.lists(st.sampled_from(PIECES))
)
def test_text_tables(folder, header, pieces):
    read_any_table((header + "".join(pieces)).encode(), folder)


@given(st.sampled_from(["t.xls", "t.xlsx"]), EDITS)
def test_damaged_workbooks(folder, name, edits):
    read_any_table(edited((folder / name).read_bytes(), edits), folder)


@given(EDITS)
def test_workbooks_with_a_damaged_sheet(folder, edits):
    content = io.BytesIO()
    with zipfile.ZipFile(folder / "t.xlsx") as whole, zipfile.ZipFile(content, "w") as damaged:
        for name in whole.namelist():
            damaged.writestr(name, edited(whole.read(name), edits if "sheet1" in name else []))
    read_any_table(content.getvalue(), folder)


@pytest.mark.parametrize("name", ["chip.gds", "unpacked.oas"])
@pytest.mark.slow
@settings(max_examples=15)
@given(EDITS)
def test_damaged_libraries(folder, name, edits):
    read_any_layout(folder, name, edits)


@given(EDITS)
def test_damaged_tables_of_paths(folder, edits):
    read_any_layout(folder, "paths.csv", edits)


def test_a_changed_byte_in_oasis_is_found_by_its_checksum(folder):
    (folder / "fuzzed").write_bytes(edited((folder / "chip.oas").read_bytes(), [(9000, 1, b"x")]))
    with pytest.raises(wd.InputError, match="checksum"):
        wd.read_layout(folder / "fuzzed")


def read_any_layout(folder, name, edits):
    (folder / "fuzzed").write_bytes(edited((folder / name).read_bytes(), edits))
    with suppress(wd.InputError):
        assert np.isfinite(wd.read_layout(folder / "fuzzed").points).all()


TERMS = [
    *"019.+-*/^()ej, ",
    "**",
    "pi",
    "π",
    "Jp",
    "J",
    "sqrt(",
    "1e308",
    "9" * 30,
    "nan",
    "_",
    "\0",
]


@settings(max_examples=200)
@given(st.one_of(st.lists(st.sampled_from(TERMS)).map("".join), st.text(max_size=20)))
def test_expressions(text):
    with suppress(wd.InputError):
        protocol = wd.Protocol([wd.Step({"A_e": text})])
        assert all(map(cmath.isfinite, protocol.steps[0].couplings.values()))
