import gzip
import zipfile

import odf.opendocument
import odf.table
import odf.text
import openpyxl
import pytest
import xlwt
from hypothesis import given, strategies as st

import waveguide_designer as wd
from waveguide_designer.formats.tables.results import write_csv
from waveguide_designer.formats.tables.table_rows import Column
from waveguide_designer.formats.tables.tables import read_table

COLUMNS = [Column("site", text=True), Column("gap_um"), Column("angle_deg", required=False)]
CLEAN = "site,gap_um\nA_0_0,8.5\nB_0_0,-0.25\n"


def read(tmp_path, content):
    (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    table = read_table(tmp_path / "t.csv", COLUMNS)
    return list(zip(table.texts["site"], table.numbers["gap_um"].tolist(), strict=True))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(
            f"Größe in µm\n{CLEAN}".encode(code)
            for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        f"Замер\n{CLEAN}".encode("cp1251"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        gzip.compress(CLEAN.encode(), mtime=0),
        *(
            f"site,{gap}\nA_0_0,8500\nB_0_0,-250\n"
            for gap in ("gap_nm", "Gap (nm)", "gap / NM", "gap in nm")
        ),
        "site,gap\n,mm\nA_0_0,0.0085\nsite,gap\n,mm\nB_0_0,-0.00025\n",
        "# site gap\n# - nm\nA_0_0 8500\nB_0_0 -250\n",
        CLEAN.replace("\n", "\n-,[µm]\n", 1),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        "# " + CLEAN.replace(",", " "),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " ").replace(".", ","),
        'site,gap_um\n"A_0_0","8,5"\nB_0_0,"−0,25"',
        "Site gap_um of chip 3\n# site,gap_um\n\n SITE , Gap (µm) ,\n,,\n"
        'A_0_0, 8.5e0 ,\n# a "note\n\nB_0_0,-25% # again\n',
        "gap_um,site\n8.5,A_0_0\ngap_um,site\n-.25,B_0_0\n",
    ],
)
@pytest.mark.filterwarnings("ignore:.*is not UTF-8")
def test_ordinary_forms_read_as_the_clean_one(content, tmp_path):
    assert read(tmp_path, content) == [("A_0_0", 8.5), ("B_0_0", -0.25)]


def test_a_workbook_reads_as_the_clean_table(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes only"])
    sheet = book.create_sheet("data")
    for row in (
        ["Chip 3"],
        [],
        [None, "Site", "GAP_UM"],
        [None, "A_0_0", 1.234],
        [None, "B_0_0", "-0,25"],
    ):
        sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    assert read(tmp_path, (tmp_path / "t.xlsx").read_bytes()) == [
        ("A_0_0", 1.234),
        ("B_0_0", -0.25),
    ]


@pytest.mark.parametrize(
    ("cell", "value"), [("1,234", 1.234), ("1.234,5", 1234.5), ("1,234.5", 1234.5), ("1 234", 1234)]
)
def test_thousands(cell, value, tmp_path):
    assert read(tmp_path, f"site;gap_um\na;{cell}\n") == [("a", value)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "C_0_0,\n", "row 4, column gap_um: the value is missing"),
        (CLEAN + ",3\n", "row 4, column site: the value is missing"),
        (CLEAN + "C_0_0,nan\n", "row 4, column gap_um: 'nan' is not a finite number"),
        (CLEAN + "C_0_0,1_0\n", "row 4, column gap_um"),
        (CLEAN + "C_0_0,#N/A\n", "row 4, column gap_um: '#N/A'"),
        *(
            (f"gap_um,site\n8,a\n{error},b\n", "row 3, column gap_um")
            for error in ("#DIV/0!", "#N/A", "#WERT!")
        ),
        ("site,gap_um\n,nm\na,8\n", "row 2, column gap_um: the unit 'nm' contradicts 'um'"),
        ("site,gap_um\n# -,nm\na,8\n", "row 2, column gap_um: the unit 'nm' contradicts"),
        ("-,nm\nsite,gap_um\na,8\n", "row 1, column gap_um: the unit 'nm' contradicts"),
        ("site,gap_um (nm)\na,8\n", "the unit 'nm' contradicts"),
        ("site,gap (mW)\na,8\n", "the unit 'mw' does not fit"),
        ("site,gap_um,angle [gon]\na,8,1\n", "the unit 'gon' does not fit"),
        ("site,gap\n,[mil]\na,8\n", "the unit 'mil' does not fit"),
        ("site,gap\na,8\n", "'gap' without a unit"),
        ("site;gap_um\na;950.000\nb;800\n", "'950.000' may be"),
        ("site;gap_um\na;950,000\nb;800\n", "'950,000' may be"),
        ("site;gap_um\na;0.5\nb;950.000\nc;1.200.000\n", "'950.000' may be"),
        ("site;gap_um;angle_deg\na;950.000;1.200.000\n", "'950.000' may be"),
        ("site,gap_um\na,=B1*2\n", "the formula '=B1.2' has no stored value"),
        (b"%PDF-1.7\n", "this is a PDF document"),
        (b"\x89HDF\r\n\x1a\n\0", "this is an HDF5 file"),
        (b"BZh91AY&SY\0", "a bzip2 archive.*Unpack it"),
        (gzip.compress(CLEAN.encode())[:-9], "gzip archive that is cut short"),
        (gzip.compress(bytes(21_000_000), 1), "unpacks to over the limit of 20 MB"),
        (bytes.fromhex("d0cf11e0a1b11ae1") + bytes(600), "no readable .xls workbook"),
        (CLEAN + "C_0_0,8,5\n", "row 4 has 3 values"),
        (CLEAN + 'C_0_0,"1,234"\n', "row 4, column gap_um: '1,234' may be"),
        ("site;gap_um\na;0,5\nb;1.234\n", "row 3, column gap_um: '1.234' may be"),
        ("site gap_um angle_deg\na 8\n", "row 2 has 2 values"),
        ("site,gap_um,angle\na,8,0\n", "Did you mean 'angle_deg'"),
        ("site,gap_um,Gap_um\na,8,9\n", "twice"),
        ("site,width_um\na,8\n", "no header row has the column gap_um"),
        ('site,gap_um,angle_deg\na,8,"5\nb,9,0\n', "row 2 has a quote that is never closed"),
        ("site,gap_um\n", "no data"),
        ("", "empty"),
        (b"\x00\x01\x02\xff" * 9 + b"\0", "not a text file"),
        (b"PK\x03\x04 cut", "no readable .xlsx"),
    ],
    ids=lambda value: value if isinstance(value, str) else "binary",
)
def test_bad_tables_name_the_place(content, message, tmp_path):
    with pytest.raises(wd.InputError, match=f"t.csv: .*{message}"):
        read(tmp_path, content)


def test_a_guessed_code_page_is_mentioned(tmp_path):
    with pytest.warns(wd.DesignWarning, match="If 'Größe' looks wrong"):
        read(tmp_path, f"Größe\n{CLEAN}".encode("cp1252"))


def test_an_unused_column_is_mentioned(tmp_path):
    with pytest.warns(wd.DesignWarning, match="not used: remark"):
        read(tmp_path, "site,gap_um,remark\na,8,fine\n")


@given(
    st.lists(st.text("ab =+-@#%/'\",;é", min_size=1).filter(lambda s: s == s.rstrip()), min_size=1)
)
def test_any_text_survives_writing_and_reading(tmp_path_factory, texts):
    path = tmp_path_factory.mktemp("table") / "t.csv"
    write_csv(path, ["site", "gap_um"], ((text, 1.5) for text in texts))
    assert read_table(path, COLUMNS).texts["site"] == texts


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.200.000", "950.000", "800"], [1_200_000, 950_000, 800]),
        (["950,000", "1,200,000"], [950_000, 1_200_000]),
        (["950.000", "1.200,5", "0,25"], [950_000, 1200.5, 0.25]),
        (["950.125", "1,200.5"], [950.125, 1200.5]),
    ],
)
def test_a_column_follows_one_convention(cells, values, tmp_path, monkeypatch):
    monkeypatch.setattr("waveguide_designer.formats.tables.tables._ROWS_PER_BATCH", 1)
    rows = read(tmp_path, "site;gap_um\n" + "".join(f"a;{cell}\n" for cell in cells))
    assert [value for _, value in rows] == values


@pytest.mark.parametrize(
    "table",
    [
        "gap_um,length_mm,bar_power,cross_power\nµm,mm,mW,µW\n8,2,0.9,100",
        "gap (nm),length (cm),bar_power (W),cross_power_mW\n8000,0.2,0.9,100",
        "gap_um,length_mm,bar_power [mW],cross_power [dBm]\n8,2,0.9,-10",
        "gap_um,length_mm,cross_fraction (%)\n8,2,10",
        "gap_um,length_mm,cross_fraction\n,,%\n8,2,10%",
        "cross_fraction,gap_um,length_mm\n%,um,mm\n10,8,2",
    ],
)
def test_units_are_converted(table, tmp_path):
    (tmp_path / "t.csv").write_text(table, encoding="utf-8")
    data = wd.read_calibration_table(tmp_path / "t.csv")
    assert [data.gap_um[0], data.length_mm[0], data.cross_fraction[0]] == pytest.approx([8, 2, 0.1])


@pytest.mark.parametrize("units", ["mW,counts", "mW,"])
def test_powers_in_unlike_units_are_refused(units, tmp_path):
    (tmp_path / "t.csv").write_text(f"gap_um,length_mm,bar_power,cross_power\n,,{units}\n8,2,1,1")
    with pytest.raises(wd.InputError, match="cannot be compared: bar_power in mw"):
        wd.read_calibration_table(tmp_path / "t.csv")


def test_angles_and_speeds_are_converted(tmp_path):
    (tmp_path / "t.csv").write_text("angle (rad),speed (mm/min)\n1.5707963268,75")
    numbers = read_table(
        tmp_path / "t.csv", [Column("angle_deg"), Column("speed_mm_per_s")]
    ).numbers
    assert [*numbers["angle_deg"], *numbers["speed_mm_per_s"]] == pytest.approx([90, 1.25])


def save_xlsx(rows, path):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)


def save_xls(rows, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for number, row in enumerate(rows):
        for place, value in enumerate(row):
            if str(value).startswith("#"):
                sheet.row(number).set_cell_error(place, value)
            else:
                sheet.write(number, place, xlwt.Formula(value[1:]) if "=" in str(value) else value)
    book.save(path)


def save_ods(rows, path):
    def cell(value):
        if isinstance(value, float | int):
            return odf.table.TableCell(valuetype="float", value=value)
        if value is None or value.startswith("="):
            return odf.table.TableCell(**({"formula": f"of:{value}"} if value else {}))
        made = odf.table.TableCell(valuetype="string")
        made.addElement(odf.text.P(text=value))
        return made

    book, sheet = odf.opendocument.OpenDocumentSpreadsheet(), odf.table.Table(name="data")
    for row in [*rows, []]:
        # LibreOffice fills the rest of the sheet with repeated empty cells.
        made = odf.table.TableRow(numberrowsrepeated=1 if row else 1_000_000)
        for each in (*map(cell, row), odf.table.TableCell(numbercolumnsrepeated=16_000)):
            made.addElement(each)
        sheet.addElement(made)
    book.spreadsheet.addElement(sheet)
    with path.open("wb") as file:
        book.write(file)


WORKBOOKS = {"xlsx": save_xlsx, "xls": save_xls, "ods": save_ods}


@pytest.mark.parametrize("kind", WORKBOOKS)
def test_workbooks_of_each_kind(kind, tmp_path):
    path = tmp_path / f"t.{kind}"
    rows = [["Chip 3"], [None, "Site", "Gap"], [None, None, "µm"], [None, 7, 1.234], [None, "b", 8]]
    WORKBOOKS[kind](rows, path)
    assert read(tmp_path, path.read_bytes()) == [("7", 1.234), ("b", 8)]
    # Neither may pass for a blank, even where a blank is allowed.
    for cell, message in (("=1+1", "the formula .* has no stored value"), ("#DIV/0!", "'#DIV/0!'")):
        WORKBOOKS[kind]([["site", "gap_um"], ["a", cell]], path)
        with pytest.raises(wd.InputError, match=f"row 2, column gap_um: {message}"):
            read_table(path, [COLUMNS[0], Column("gap_um", blank_ok=True)])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("word/document.xml", b"", "a Word document"),
        ("table.csv", CLEAN.encode(), "a ZIP archive.*Unpack it"),
        ("content.xml", 101_000_000, "unpacks to over 100 MB"),
        (
            "content.xml",
            b'<t:table xmlns:t="urn:oasis:names:tc:opendocument:xmlns:table:1.0"><t:table-row>'
            b'<t:table-cell t:formula="=1" t:number-columns-repeated="999999999"/>'
            b"</t:table-row></t:table>",
            "limit of 5,000,000 cells",
        ),
    ],
    ids=["word", "zip", "bytes", "cells"],
)
def test_other_and_oversized_archives(name, content, message, tmp_path):
    with zipfile.ZipFile(tmp_path / "t.ods", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(name, bytes(content))
    with pytest.raises(wd.InputError, match=message):
        read_table(tmp_path / "t.ods", COLUMNS)


def surface_of(text, tmp_path):
    (tmp_path / "map.txt").write_text(text, encoding="utf-8")
    (tmp_path / "d.toml").write_text(
        '[protocol]\npreset = "chiral"\n[writer]\nsurface_file = "map.txt"\n'
    )
    return wd.load_design(tmp_path / "d.toml").writer.surface_mm


BARE = "0 -2 0\n60 -2 0.004\n0 9 -0.001\n"


@pytest.mark.parametrize(
    "text",
    [
        BARE,
        "# X Y Z\n" + BARE.replace(" ", "\t"),
        BARE.replace(" ", ","),
        BARE.replace(".", ","),
        BARE.replace(" ", ";").replace(".", ","),
        "x_mm y_mm height_mm\n" + BARE,
        "Sample seven\nX Y Z\n" + BARE,
    ],
)
def test_a_surface_map_of_bare_columns_is_in_mm(text, tmp_path):
    assert surface_of(text, tmp_path) == ((0, -2, 0), (60, -2, 0.004), (0, 9, -0.001))


def test_a_bare_surface_map_in_other_units_does_not_pass_unnoticed(tmp_path):
    for above in ("# heights in µm", "Y X Z", "3 4"):
        with pytest.raises(wd.InputError, match="no header row"):
            surface_of(f"{above}\n{BARE}", tmp_path)
    with pytest.warns(wd.DesignWarning, match="all three columns count as mm"):
        surface_of(BARE.replace("0.004", "4"), tmp_path)


@pytest.mark.parametrize(("header", "read_as"), [("x", {"x": [2]}), ("x (mm)", {"x_um": [2000]})])
def test_a_length_goes_to_the_column_that_has_a_unit(header, read_as, tmp_path):
    (tmp_path / "t.csv").write_text(f"site,{header}\na,2")
    columns = [COLUMNS[0], Column("x", required=False), Column("x_um", required=False)]
    numbers = read_table(tmp_path / "t.csv", columns).numbers
    assert {name: values.tolist() for name, values in numbers.items()} == read_as
