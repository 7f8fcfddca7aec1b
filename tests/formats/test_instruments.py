"""Tables and frames as meters and cameras write them. All data are synthetic."""

import io
import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy.io import savemat
from scipy.special import j0, j1, k0, k1

import waveguide_designer as wd
from waveguide_designer.formats.tables.table_rows import Column
from waveguide_designer.formats.tables.tables import read_table

pytestmark = pytest.mark.filterwarnings("error::waveguide_designer.DesignWarning")
PAIR, ANCHORS = wd.Lattice(2, cell=wd.unit_cell("chain")), {"A_0": (20, 20), "A_1": (44, 20)}
COUPLERS = [Column("gap_um"), Column("bar_power"), Column("cross_power")]


def saved(text):
    Path("t.csv").write_text(text, encoding="utf-8")
    return "t.csv"


def frame(share=0.75, seed=0, peak=3000):
    rows, columns = np.indices((40, 64))
    left, right = (np.exp(-((rows - 20) ** 2 + (columns - c) ** 2) / 18) for c in (20, 44))
    light = peak * (share * left + (1 - share) * right)
    return np.random.default_rng(seed).poisson(light + 100).astype("u2")


@pytest.mark.parametrize("unit", ["W", "dBm"])
@pytest.mark.parametrize("code", ["9.9E+37", "-9.9e37", "+9.91000E+37", "3.4e38", "OVLD", "NaN"])
def test_a_meters_code_is_no_power(code, unit):
    with pytest.raises(wd.InputError, match=r"row 3, column intensity.*overload"):
        wd.read_measurement(saved(f"site,intensity ({unit})\nA_0,1e-4\nA_1,{code}\n"), PAIR)


@pytest.mark.parametrize(
    "text",
    [
        "site,intensity,unit\nA_0,250,µW\nA_1,1,mW\n",
        "Unit;site;intensity\nnW;A_0;2,5e5\ndBm;A_1;0\n",
        "site,intensity,range\nA_0,250,uW\nA_1,0.001,W\n",
    ],
)
def test_each_row_may_have_its_unit(text):
    assert wd.read_measurement(saved(text), PAIR).intensity == pytest.approx([0.2, 0.8])


@pytest.mark.parametrize(
    "text",
    [
        "gap_um,bar_power,unit,cross_power,unit\n9,1,mW,250,uW\n9,500,nW,2,uW\n",
        "gap,unit,bar_power,cross_power,unit\n9,um,4,1,mW\n9000,nm,1,4,nW\n",
        "gap_um,bar_power,cross_power,cross unit,bar unit\n9,1,250,uW,mW\n9,500,2,uW,nW\n",
    ],
)
def test_units_go_to_their_own_columns(text):
    numbers = read_table(saved(text), COUPLERS).numbers
    assert numbers["cross_power"] / numbers["bar_power"] == pytest.approx([0.25, 4])
    assert numbers["gap_um"].tolist() == [9, 9]


@pytest.mark.parametrize(
    ("header", "unit", "fault"),
    [
        ("intensity (mW)", "uW", "contradicts"),
        ("intensity", "V", "cannot be compared"),
        ("intensity", "", "does not fit"),
    ],
)
def test_a_wrong_unit_in_a_row_is_named(header, unit, fault):
    with pytest.raises(wd.InputError, match=f"row 3.*{fault}"):
        wd.read_measurement(saved(f"site,{header},unit\nA_0,1,mW\nA_1,2,{unit}\n"), PAIR)


def test_a_name_that_starts_like_a_comment_does_not_vanish():
    columns = [Column("source", text=True), Column("target", text=True), Column("gap_um")]
    with pytest.warns(wd.DesignWarning, match="looks like data: row 2 and 1 more"):
        read_table(saved("source,target,gap_um\n#1,a,9\n%b,a,9\n# c,a,9\na,b,9\n"), columns)
    table = read_table(saved("source,target,gap_um\n'#1,#2,9 # checked\n"), columns)
    assert table.texts == {"source": ["#1"], "target": ["#2"]}


def as_text(counts, step, corner=None):
    top = [] if corner is None else [[corner, *(f"{step * n:.1f}" for n in range(64))]]
    rows = [[f"{step * n:.1f}", *map(str, row)] for n, row in enumerate(counts)]
    return "".join(",".join(row) + "\n" for row in top + rows)


@pytest.mark.parametrize("step", [1, 5.2, -0.65])
@pytest.mark.parametrize("corner", [None, "", "um", "0"])
@pytest.mark.parametrize("count", [1, 3])
def test_axes_in_text_are_no_pixels_and_part_the_frames(count, corner, step):
    text = "".join(as_text(frame(seed=n), step, corner) for n in range(count))
    assert np.array_equal(wd.read_frame(saved(text), frame=count).counts, frame(seed=count - 1))


def test_a_faulty_pixel_in_text_is_named_and_not_the_axis():
    with pytest.raises(wd.InputError, match=r"row 2, .*'NaN'"):
        wd.read_frame(
            saved(as_text(frame(), 5.2, "um").replace(f"\n0.0,{frame()[0, 0]}", "\n0.0,NaN"))
        )


def test_a_series_in_text_that_is_cut_short():
    with pytest.raises(wd.InputError, match="from row 41, is cut short"):
        wd.read_frame(saved(as_text(frame(), 1) + as_text(frame()[:30], 1)))


def test_axes_and_objects_in_matlab_files_are_passed_over():
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    x, y = np.meshgrid(5.2 * np.arange(64), 5.2 * np.arange(40))
    savemat("mesh.mat", {"x": x, "y": y, "image": frame()})
    savemat("border.mat", {"table": np.block([[0, x[0]], [y[:, :1], frame()]])})
    savemat(content := io.BytesIO(), {"image": frame()})
    words = b"".join(element(1, word) for word in (b"taken", b"MCOS", b"datetime"))
    date = element(14, element(6, struct.pack("<II", 17, 0)) + words + element(14, b""))
    Path("dated.mat").write_bytes(content.getvalue()[:128] + date + content.getvalue()[128:])
    for name in ("mesh.mat", "border.mat", "dated.mat"):
        assert np.array_equal(wd.read_frame(name).counts, frame())


STACKS = {
    "a.mat": lambda name, stack: savemat(name, {"frames": np.dstack(stack)}),
    "a.npy": lambda name, stack: np.save(name, np.dstack(stack)),
    "a.tif": lambda name, stack: tifffile.imwrite(
        name, np.array(stack), photometric="rgb", planarconfig="separate"
    ),
}


@pytest.mark.parametrize("name", STACKS)
def test_three_frames_are_told_from_three_colours(name):
    STACKS[name](name, stack := [frame(share) for share in (0.75, 0.6, 0.7)])
    with pytest.raises(wd.InputError, match="holds 3 frames"):
        wd.read_frame(name)
    assert np.array_equal(wd.read_frame(name, frame=2).counts, stack[1])
    STACKS[name](name, colours := [frame(0.75, peak, peak) for peak in (3000, 600, 100)])
    STACKS[name](f"dark-{name}", darks := [frame(seed=n, peak=0) for n in range(3)])
    found = wd.read_frame(name).less(wd.read_frame(f"dark-{name}", frame="mean"))
    assert found.counts == pytest.approx(sum(colours) - 1.0 * sum(darks), abs=1e-3)


@pytest.mark.parametrize(("peak", "offset"), [(3000, 0), (3000, 80), (80_000, 0)])
def test_negative_counts_that_wrapped_around_are_read_as_negative(peak, offset):
    lit, dark = frame(peak=peak), frame(seed=1, peak=0) + offset
    with pytest.warns(wd.DesignWarning, match="wrapped around"):
        assert np.array_equal(wd.Frame.from_array(lit - dark).counts, 1.0 * lit - dark)


def gaussian(diameter):
    return np.exp(-8 * ((np.indices((256, 256)) - 128) ** 2).sum(axis=0) / diameter**2)


def size_of(light):
    counts = np.random.default_rng(0).poisson(2300 * light / light.max() + 100)
    return np.array(wd.mode_size_um(wd.Frame.from_array(counts), 1))


@pytest.mark.parametrize("diameter", [70, 82, 105])
def test_a_tightly_cropped_mode_has_its_size(diameter):
    assert size_of(gaussian(diameter)) == pytest.approx(diameter, rel=0.02)


def test_a_mode_that_the_frame_cuts_is_named():
    with pytest.warns(wd.DesignWarning, match="reads too small"):
        assert size_of(gaussian(150)) == pytest.approx(150, rel=0.1)
    for light in (gaussian(250), gaussian(60)[:, 105:]):
        with pytest.raises(wd.InputError, match="too wide for the frame"):
            size_of(light)


@pytest.mark.parametrize("half", [260, 160, 120, 100, 90, 70])
def test_a_cropped_fibre_mode_is_right_or_draws_a_message(half, recwarn):
    """The mode of a step-index fibre of V = 1.6, whose tail is far longer than a Gaussian's."""
    (x, y), u, w = (np.indices((801, 801)) - 400) / 25, 1.367, 0.8315
    assert u * j1(u) / j0(u) == pytest.approx(w * k1(w) / k0(w), rel=0.01)
    r = np.hypot(x, y).clip(min=1e-9)
    light = np.where(r < 1, j0(u * r) / j0(u), k0(w * r) / k0(w)) ** 2
    true = 100 * np.sqrt((light * x**2).sum() / light.sum())
    size = size_of(light[400 - half : 400 + half, 400 - half : 400 + half])
    assert size == pytest.approx(true, rel=0.1 if recwarn else 0.03)
