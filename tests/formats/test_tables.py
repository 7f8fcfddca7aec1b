import openpyxl
import pytest
from hypothesis import given, strategies as st

import waveguide_designer as wd
from waveguide_designer.formats.results import write_csv
from waveguide_designer.formats.table_rows import Column
from waveguide_designer.formats.tables import read_table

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
        ("site,gap_um\n,nm\na,8\n", "row 2, column site"),
        (CLEAN + "C_0_0,8,5\n", "row 4 has 3 values"),
        (CLEAN + 'C_0_0,"1,234"\n', "row 4, column gap_um: '1,234' may be"),
        ("site;gap_um\na;0,5\nb;1.234\n", "row 3, column gap_um: '1.234' may be"),
        ("site gap_um angle_deg\na 8\n", "row 2 has 2 values"),
        ("site,gap_um,angle\na,8,0\n", "Did you mean 'angle_deg'"),
        ("site,gap_um,Gap_um\na,8,9\n", "twice"),
        ("site,gap_mm\na,8\n", "no header row has the column gap_um"),
        ('site,gap_um,angle_deg\na,8,"5\nb,9,0\n', "row 2 has a quote that is never closed"),
        ("site,gap_um\n", "no data"),
        ("", "empty"),
        (b"\x00\x01\x02\xff" * 9 + b"\0", "not a text file"),
        (b"PK\x03\x04 cut", "no readable .xlsx"),
    ],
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
