"""Processes, designs and random protocols that several test files use."""

import csv
import json
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

import waveguide_designer as wd

ROOT = Path(__file__).parent.parent
REFERENCE = json.loads((ROOT / "tests/reference.json").read_text())["presets"]
PAPER_SETS = list(REFERENCE)
BOND_NAMES = [f"{kind}_{way}" for kind in "ABCD" for way in ("e", "n", "ne", "se")]

PLAIN = wd.Process(
    wavelength_um=0.633,
    index=1.457,
    min_gap_um=8,
    min_bend_radius_mm=90,
    max_length_mm=400,
    writing_speed_mm_per_s=1.25,
    speed_range_mm_per_s=(0.5, 2.0),
    detuning_per_mm=0.83,
    coupling=[{"angle_deg": 0, "rate_per_mm": 0.544, "gap_um": 8, "decay_um": 2.37}],
)
ANISOTROPIC = PLAIN.replace(
    coupling=[
        {"angle_deg": 0, "rate_per_mm": 0.62, "gap_um": 8, "decay_um": 2.5},
        {"angle_deg": 45, "rate_per_mm": 0.69, "gap_um": 8, "decay_um": 2.4},
        {"angle_deg": 90, "rate_per_mm": 0.75, "gap_um": 8, "decay_um": 2.3},
    ]
)

SMALL_DESIGN = """\
[protocol]
preset = "fermionic-trs"
[lattice]
cells = [2, 2]
[chip]
periods = 1
[launch]
sites = ["A_0_0"]
"""


def small_layout(process=PLAIN, name="fermionic-trs", periods=1, cells=(2, 2)):
    return wd.make_layout(wd.make_schedule(wd.preset(name), wd.Lattice(*cells), periods), process)


def shipped(name):
    return wd.load_design(ROOT / "layouts" / f"{name}.toml")


def read_rows(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def random_protocol(random, steps=3, *, pairwise, scale=6.0):
    """Complex couplings on a random pattern, or on all 16 bonds."""
    patterns = wd.coupling_patterns()
    return wd.Protocol(
        wd.Step(
            {bond: complex(*random.normal(0, scale, 2)) for bond in bonds},
            dict(zip("ABCD", random.normal(0, scale / 2, 4), strict=True)),
        )
        for _ in range(steps)
        for bonds in [patterns[random.integers(20)] if pairwise else BOND_NAMES]
    )


@st.composite
def writable_protocols(draw, most_steps=5):
    """Real, pairwise steps. Whole multiples of Jp and zeros come up often."""
    count = draw(st.integers(1, most_steps))
    value = st.one_of(
        st.integers(-4, 4).map(lambda n: n * count * np.pi / 2),
        st.integers(-400, 400).map(lambda n: n * count / 100),
    )
    steps = []
    for _ in range(count):
        bonds = draw(st.sampled_from(wd.coupling_patterns()))[: draw(st.sampled_from([2, 2, 1, 0]))]
        potentials = draw(st.dictionaries(st.sampled_from("ABCD"), value))
        steps.append(wd.Step({bond: draw(value) for bond in bonds}, potentials))
    return wd.Protocol(steps)


@st.composite
def lattices(draw, most_cells=3):
    whole = wd.Lattice(draw(st.integers(1, most_cells)), draw(st.integers(1, most_cells)))
    missing = draw(st.sets(st.sampled_from(whole.sites), max_size=3))
    return wd.Lattice(whole.cells_x, whole.cells_y, missing)


def random_steps(random, cell, count, *, pairwise, scale):
    """Complex couplings on any cell, in steps of unequal duration."""
    steps = []
    for _ in range(count):
        couplings, ends = {}, []
        for name in random.permutation(list(cell.bonds)).tolist():
            more = [*ends, cell.bonds[name].source, cell.bonds[name].target]
            if not pairwise or len(set(more)) == len(more):
                couplings[name], ends = complex(*random.normal(0, scale, 2)), more
        potentials = {kind: random.normal(0, scale / 2) for kind in cell.kinds}
        steps.append(wd.Step(couplings, potentials, random.uniform(0.5, 2)))
    return wd.Protocol(steps, cell=cell)
