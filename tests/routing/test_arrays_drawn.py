"""The continuous router. Rates are read back from the paths with the law alone."""

from itertools import combinations

import numpy as np
import pytest
from cases import ANISOTROPIC, PLAIN
from independent.stage import interpret
from scipy.linalg import logm
from scipy.special import jn_zeros, jv

import waveguide_designer as wd
from waveguide_designer import make_array_layout, make_array_route
from waveguide_designer.model.cells import CELL_TYPES
from waveguide_designer.model.network import network_of
from waveguide_designer.routing.continuous.placement import bond_vectors_um
from waveguide_designer.routing.route import draw

CHAIN = wd.Lattice(31, cell=wd.unit_cell("chain"))
DIMERS = wd.Lattice(6, cell=wd.unit_cell("dimerised-chain"))
GLASS = {"wavenumber_per_um": PLAIN.wavenumber_per_um, "pitch_um": 16}
# These have more bonds than a plane leaves free, if every bond is to have its own rate.
RIGID = {"four-site", "kagome"}


def rates_at(layout, process, z_mm=0.0):
    places = np.array([path.position_at(1000 * z_mm) for _, path in layout.paths()]) @ (1, 1j)
    apart = places[:, None] - places
    rates = process.coupling_per_mm(abs(apart), np.angle(apart, deg=True))
    return rates * (1 - np.eye(len(layout)))


def assert_rates_as_asked(array, layout, process, z_mm=0.0, rel=2e-3):
    drawn = rates_at(layout, process, z_mm)
    for bond, rate in zip(
        array.lattice.cell.bonds.values(), array.couplings_at(z_mm)[0], strict=True
    ):
        if rate:
            assert drawn[array.lattice.pairs(bond)] == pytest.approx(rate, rel=rel), bond.name


def network(bonds):
    return wd.Lattice(cell=network_of({f"{a}{b}": (a, b) for a, b in bonds}))


@pytest.mark.parametrize("name", sorted(set(CELL_TYPES) - RIGID))
def test_random_couplings_are_met_in_a_glass_that_depends_on_the_angle(name):
    cell, random = wd.unit_cell(name), np.random.default_rng(len(name))
    rates = dict(zip(cell.bonds, random.uniform(0.05, 0.12, len(cell.bonds)), strict=True))
    array = wd.WaveguideArray(wd.Lattice(*[3] * cell.dimension, cell=cell), 30, rates)
    assert_rates_as_asked(array, make_array_layout(array, ANISOTROPIC), ANISOTROPIC)


def test_a_breathing_kagome_lattice_and_a_square_of_four_sites():
    small, large = dict.fromkeys(("AB", "BC", "CA"), 0.2), dict.fromkeys(("BA", "CB", "AC"), 0.05)
    square = {f"{kind}_{way}": 0.1 - 0.05 * (kind in "AC") for kind in "ABCD" for way in "e"}
    square |= {f"{kind}_n": 0.07 for kind in "ABCD"}
    for name, rates in (("kagome", small | large), ("four-site", square)):
        array = wd.WaveguideArray(wd.Lattice(3, 3, cell=wd.unit_cell(name)), 30, rates)
        assert_rates_as_asked(array, make_array_layout(array, ANISOTROPIC), ANISOTROPIC)


def test_a_solved_honeycomb_keeps_its_angles_and_gives_its_bond_vectors():
    lattice = wd.Lattice(2, 2, cell=wd.unit_cell("honeycomb"))
    array = wd.WaveguideArray(lattice, 30, {"up": 0.03, "left": 0.1, "right": 0.06})
    vectors = bond_vectors_um(array, PLAIN)[0] @ (1, 1j)
    assert np.angle(vectors, deg=True) == pytest.approx([90, -150, -30], abs=1e-3)
    assert abs(vectors) == pytest.approx(8 + 2.37 * np.log(0.544 / np.array([0.03, 0.1, 0.06])))


def test_every_coupling_that_nobody_asked_for_is_reported():
    lattice = wd.Lattice(4, 3, ["A_1_1"], cell=wd.unit_cell("square"))
    route = make_array_route(wd.WaveguideArray(lattice, 30, 0.1), ANISOTROPIC)
    rates = np.triu(rates_at(draw(route), ANISOTROPIC))
    unasked = np.sort(rates[(rates > 1e-4) & (rates < 0.09)])[::-1]
    reported = [stray.drawn_per_mm for stray in route.stray for _ in range(stray.pairs)]
    assert reported == pytest.approx(unasked, rel=2e-3) and len(unasked) > 10


def test_a_bond_that_is_left_out_gets_a_wide_gap():
    array = wd.WaveguideArray(DIMERS, 30, {"inner": 0.1})
    assert rates_at(make_array_layout(array, PLAIN), PLAIN)[1, 2] == pytest.approx(1e-4, rel=0.01)
    triangles = wd.Lattice(3, 3, cell=wd.unit_cell("triangular"))
    route = make_array_route(wd.WaveguideArray(triangles, 30, {"right": 0.1, "ne": 0.1}), PLAIN)
    assert route.stray[0].share < 0.25, "the triangles open into squares"


def test_a_gradient_gives_bloch_oscillations_and_may_use_the_whole_speed_range():
    # The speeds reach ±0.498/mm, and these detunings lie between 0.25 and 1.15.
    array = wd.WaveguideArray(CHAIN, np.pi / 0.03, 0.04, {"A": 0.7}, (0.03, 0))
    light = wd.simulate_layout(make_array_layout(array, PLAIN), PLAIN, "A_15").intensity[0, -1]
    assert abs(light - jv(np.arange(31) - 15, 4 * 0.04 / 0.03) ** 2).max() < 3e-3


def test_a_drawn_sway_localises_at_the_zero_of_j0():
    amplitude_um = jn_zeros(0, 1)[0] * 10_000 / (2 * np.pi * PLAIN.wavenumber_per_um * 16)
    rate = float(PLAIN.coupling_per_mm(16))
    sway = wd.Sway(amplitude_um=amplitude_um, period_mm=10)
    layout = make_array_layout(wd.WaveguideArray(CHAIN, 100, rate, motion=sway, **GLASS), PLAIN)
    assert layout.periods == 10
    assert wd.simulate_layout(layout, PLAIN, "A_15").output()["A_15"] > 0.9999


def test_a_mirrored_helix_reverses_the_edge_current(tmp_path):
    lattice, ways = wd.cut_lattice(wd.unit_cell("honeycomb"), "triangle", 7), {}
    bottom = np.flatnonzero(lattice.positions[:, 1] < lattice.positions[:, 1].min() + 0.01)
    launch = {lattice.sites[site]: (-1) ** n for n, site in enumerate(bottom[2:5])}
    for sense in ("counterclockwise", "clockwise"):
        helix = wd.Helix(radius_um=10, period_mm=10, sense=sense)
        glass = GLASS | {"pitch_um": 12}
        array = wd.WaveguideArray(
            lattice, 50, float(PLAIN.coupling_per_mm(12)), motion=helix, **glass
        )
        wd.write_gds(make_array_layout(array, PLAIN), tmp_path / "chip.gds")
        drawn = wd.simulate_layout(wd.read_layout(tmp_path / "chip.gds"), PLAIN, launch)
        assert wd.similarity(wd.simulate_array(array, launch), drawn) > 0.99
        ways[sense] = np.diff(drawn.intensity[0, [0, -1]] @ lattice.positions[:, 0]).item()
    assert abs(ways["clockwise"]) > 1.5
    assert ways["counterclockwise"] == pytest.approx(-ways["clockwise"], rel=0.1)


def test_a_pump_keeps_its_cell_size_and_has_its_rates_all_along():
    rates = {"inner": [0.003, 0.2, 0.003, 0.003, 0.003], "outer": [0.003] * 3 + [0.2, 0.003]}
    detunings = {"A": [0.2, 0, -0.2, 0, 0.2], "B": [-0.2, 0, 0.2, 0, -0.2]}
    array = wd.WaveguideArray(DIMERS, 300, rates, detunings, cycles=2)
    layout = make_array_layout(array, PLAIN)
    for z_mm in (0, 21.3, 37.5, 140, 251.7):
        assert_rates_as_asked(array, layout, PLAIN, z_mm, rel=0.01)
    assert np.ptp(layout.path("A_5").x_um - layout.path("A_0").x_um) < 0.003
    drawn = wd.simulate_layout(layout, PLAIN, "A_1")
    assert wd.similarity(wd.simulate_array(array, "A_1"), drawn) > 0.995
    assert drawn.intensity[0] @ DIMERS.site_cells[:, 0] == pytest.approx([1, 2, 3], abs=0.02)


def test_a_chain_of_one_site_breathes_and_a_network_passes_light_adiabatically():
    array = wd.WaveguideArray(wd.Lattice(5, cell=CHAIN.cell), 80, [0.1, 0.03])
    assert_rates_as_asked(array, make_array_layout(array, PLAIN), PLAIN, 55)
    array = wd.WaveguideArray(network(["ab", "bc"]), 150, {"ab": [0, 0.3], "bc": [0.3, 0]})
    assert wd.simulate_layout(make_array_layout(array, PLAIN), PLAIN, "a").output()["c"] > 0.98


def test_sites_given_on_a_line_leave_it_to_close_a_triangle():
    bonds = {"ab": ("a", "b"), "bc": ("b", "c"), "ac": ("a", "c")}
    cell = wd.Cell([], {"a": (0, 0), "b": (1, 0), "c": (2, 0)}, bonds)
    array = wd.WaveguideArray(wd.Lattice(cell=cell), 20, {"ab": 0.1, "bc": 0.1, "ac": 0.02})
    assert_rates_as_asked(array, make_array_layout(array, ANISOTROPIC), ANISOTROPIC)


@pytest.mark.parametrize(
    ("lattice", "keys", "message"),
    [
        (
            network(combinations("abcd", 2)),
            {},
            r"no places in a plane .* bonds \w\w \(0\.\d+/mm in",
        ),
        (network(f"h{n}" for n in range(7)), {}, "bonds h0, h1, .* leave no room"),
        (DIMERS, {"couplings_per_mm": {"inner": 0.7, "outer": 0.1}}, r"bond inner .* most 0\.54"),
        (DIMERS, {"couplings_per_mm": {"inner": 0.1, "outer": -0.1}}, "bond outer would not"),
        (DIMERS, {"detunings_per_mm": {"B_2": 1.2}}, r"span 1\.2/mm, from A_0 to B_2"),
        (DIMERS, {"couplings_per_mm": {"inner": [0.3, 0.01] * 20, "outer": 0.1}}, "inner change"),
        (DIMERS, {"motion": wd.Helix(radius_um=8, period_mm=5), **GLASS}, "Use radius_um = 6.83"),
        (DIMERS, {"length_mm": 500}, "Use length_mm = 400"),
    ],
)
def test_impossible_arrays_name_the_cause(lattice, keys, message):
    array = wd.WaveguideArray(lattice, **{"length_mm": 30, "couplings_per_mm": 0.1} | keys)
    with pytest.raises(wd.FabricationError, match=message):
        make_array_layout(array, PLAIN)


def test_the_helix_that_a_refusal_suggests_and_the_strongest_rate_can_be_written():
    helix = wd.Helix(radius_um=6.83, period_mm=5)
    array = wd.WaveguideArray(DIMERS, 30, {"inner": 0.544, "outer": 0.1}, motion=helix, **GLASS)
    with pytest.warns(wd.DesignWarning, match=r"inner is drawn 8.003 µm long .* takes 16 µm"):
        assert wd.check_layout(make_array_layout(array, PLAIN), PLAIN).min_gap_um < 8.01


def test_a_cutback_of_helices_has_leads_that_neither_kink_nor_couple(tmp_path):
    design = wd.Design(
        lattice={"type": "honeycomb", "shape": "hexagon", "cells": [2]},
        array={"length_mm": 30, "helix": {"radius_um": 8, "period_mm": 10}},
        chip={"pitch_um": 14},
        sample={"cutback": [1, 3]},
        writer={},
    )
    chip = wd.make_chip(design)
    assert not wd.check_layout(chip.layout, design.process, design.writer, design.sample).violations
    assert chip.layout.length_mm == 30
    for name, fed in (("array1", 1), ("array2", 24)):
        array = chip.array(name)
        assert sum(path.z_um[0] == 0 for _, path in array.layout.paths()) == fed
        drawn = wd.simulate_layout(array.layout, design.process, design.launch_sites())
        assert wd.similarity(array.design.simulate_ideal(), drawn) > 0.999
    wd.write_machine_code(chip.layout, design.process, design.writer, tmp_path / "chip.pgm")
    assert len(interpret(tmp_path / "chip.pgm").exposures) == 48 + len(chip.layout.marks)


def test_a_bracket_of_an_array_moves_its_waveguides_for_each_coupling():
    design = wd.Design(
        lattice={"type": "chain", "cells": [3]},
        array={"length_mm": 20},
        chip={"pitch_um": 14},
        process=PLAIN,
        sample={"bracket": 3, "bracket_step": 0.1},
    )
    gaps = [array.route.couplings[0].gap_um for array in wd.make_chip(design).arrays.values()]
    assert gaps == pytest.approx(14 + 2.37 * np.log(1.1) * np.array([-1, 0, 1]), abs=1e-3)


def test_wave_optics_finds_the_indirect_coupling_and_no_shift_of_the_ends():
    core = {"index_contrast": 1e-3, "half_width_um": 2, "half_height_um": 5}
    process = wd.derive_process(PLAIN.replace(core=core))
    route = make_array_route(wd.WaveguideArray(wd.Lattice(3, cell=CHAIN.cell), 10, 0.1), process)
    layout, (stray,) = draw(route), route.stray
    wave = wd.simulate_wave(layout, process, layout.sites, wd.WaveSettings(accuracy="draft"))
    matrix = wd.transfer_matrix(wave)
    found = (1j * logm(matrix / np.exp(1j * np.angle(matrix[1, 1]))) / 10).real
    assert found[0, 1] == pytest.approx(0.1, rel=0.03)
    assert stray.drawn_per_mm + stray.indirect_per_mm == pytest.approx(found[0, 2], rel=0.15)
    assert found[0, 2] < -2 * stray.drawn_per_mm, "the law alone has the wrong sign"
    undone = np.ptp(process.detuning_at(layout.points[3]))
    assert undone > 0.005 and abs(found[0, 0] - found[1, 1]) < 0.15 * undone


def test_a_large_square_cell_with_detunings_keeps_its_shape():
    side, random = 8, np.random.default_rng(0)
    sites = {f"s{i}x{j}": (i, j) for i in range(side) for j in range(side)}
    bonds = {
        f"{name}d{dx}": [
            name,
            f"s{(i + dx) % side}x{(j + dy) % side}",
            [(i + dx) // side, (j + dy) // side],
        ]
        for name, (i, j) in sites.items()
        for dx, dy in ((1, 0), (0, 1))
    }
    detunings = dict(zip(sites, random.uniform(-0.05, 0.05, len(sites)).tolist(), strict=True))
    design = wd.Design(
        lattice={
            "sites": sites,
            "bonds": bonds,
            "vectors": [[side, 0], [0, side]],
            "cells": [1, 1],
        },
        array={"length_mm": 30, "couplings_per_mm": 0.05, "detunings_per_mm": detunings},
        process={"preset": "fused-silica-633-round"},
    )
    route = wd.make_chip(design).array().route
    drawn = [each.drawn_per_mm for each in route.couplings if each.bond]
    assert drawn == pytest.approx([0.05] * len(drawn), rel=0.01) and route.stray[0].share < 0.2
